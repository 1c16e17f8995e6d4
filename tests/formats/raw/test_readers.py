"""The UBX and SBF readers, on made-up epochs and against other programs."""

import math
import struct
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from pysbf2 import SBFReader
from pyubx2 import GET, UBXMessage, UBXReader

from formats.raw.raw_parts import (
    SBF_SIGNALS,
    UBX_SIGNALS,
    assert_alike,
    decode,
    meas_epoch,
    rawx,
    receiver_setup,
    sbf_block,
    ubx_frame,
)
from formats.rtcm.rtcm_parts import made_up_epoch
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.gnss.cadence import Cadence
from narrowlane.gnss.channels import known_channels
from narrowlane.gnss.frames import to_geodetic
from narrowlane.gnss.satellites import satellite_id
from narrowlane.gnss.signals import signal_id
from narrowlane.gnss.time import MILLISECOND, WEEK, from_iso

WRITERS = pytest.mark.parametrize("write", [rawx, meas_epoch])
PAIR = ("G01 1C", "G01 2L")


def epoch_at(second, signals=PAIR, **changes):
    return replace(made_up_epoch(second, signals), **changes)


def every_signal(write, satellites=("G01", "G32", "E01", "E36", "C06", "C40", "C41")):
    codes = UBX_SIGNALS if write is rawx else SBF_SIGNALS
    return [f"{name} {code[1:]}" for name in satellites for code in codes if code[0] == name[0]]


def slips(*messages):
    return [bool(epoch.lost_lock.all()) for epoch in decode(b"".join(messages))[0]]


@WRITERS
def test_every_signal_comes_back_across_the_weeks_end(write):
    start = from_iso("2020-01-04T23:59:58")
    sent = [made_up_epoch(second, every_signal(write), start=start) for second in range(4)]
    epochs, decoder = decode(b"".join(map(write, sent)), piece=7)
    assert [assert_alike(*pair) for pair in zip(epochs, sent, strict=True)] == [
        len(every_signal(write))
    ] * 4
    assert epochs[-1].time // WEEK == epochs[0].time // WEEK + 1
    assert not any(epoch.lost_lock.any() for epoch in epochs)
    assert (decoder.notices.take(), decoder.counters.epochs) == ([], 4)
    assert decoder.counters.garbage_bytes == decoder.counters.crc_errors == 0


@pytest.mark.parametrize(("write", "name"), [(rawx, "ubx"), (meas_epoch, "sbf")])
def test_epochs_agree_with_convbin(write, name, peer, tmp_path):
    """RTKLIB 2.4.3 does not know the newer signals and satellites, which leaves 17."""
    signals = [*every_signal(write), "C03 2I"]
    halves = np.array([name in ("G01 1C", "G32 2L", "C06 7I") for name in signals])
    sent = [epoch_at(second, signals, half_cycle=halves) for second in range(3)]
    data = b"".join(rawx(each, clock_ms=-8) if write is rawx else write(each) for each in sent)
    (tmp_path / "log").write_bytes(data)
    command = [peer("convbin"), "-r", name, "-os", "-ro", "-TADJ=1", "-o", tmp_path / "o"]
    subprocess.run([*command, tmp_path / "log"], check=True, capture_output=True)
    for ours, theirs in zip(decode(data)[0], read_epochs(tmp_path / "o"), strict=True):
        if write is rawx:  # convbin rounds the tag's offset to 6e-11 s, which is 0.1 cycle.
            assert assert_alike(ours, theirs, tolerance=0.1) == 17
        else:  # It writes SBF's strengths in a wrong unit.
            mended = replace(theirs, strength_db_hz=250 * theirs.strength_db_hz)
            assert assert_alike(ours, mended, tolerance=6e-4) == 17


@pytest.mark.parametrize(("write", "name"), [(rawx, "ubx"), (meas_epoch, "sbf")])
def test_glonass_and_qzss_come_back_and_agree_with_convbin(write, name, peer, tmp_path):
    signals = every_signal(write, ["G01", "R02", "R03", "J02"])
    sent = [epoch_at(second, signals) for second in range(3)]
    (tmp_path / "log").write_bytes(data := b"".join(map(write, sent)))
    command = [peer("convbin"), "-r", name, "-o", tmp_path / "o", tmp_path / "log"]
    subprocess.run(command, check=True, capture_output=True)
    ours, theirs = decode(data)[0][-1], list(read_epochs(tmp_path / "o"))[-1]
    assert assert_alike(ours, sent[-1]) == len(signals)
    assert known_channels(ours.glonass_channels) == {302: -4, 303: 6}
    assert_alike(ours, replace(theirs, strength_db_hz=np.full(theirs.signals.size, 43.0)))
    # RTKLIB 2.4.3 reads no QZSS from SBF.
    assert set(theirs.satellites.tolist()) >= {302, 303, *[402] * (write is rawx)}


def test_a_message_from_pyubx2_is_read():
    fields = {"prMes": 21e6, "cpMes": 110e6, "gnssId": 2, "svId": 9, "sigId": 6, "cno": 41}
    fields |= {"locktime": 500, "prValid": 1, "cpValid": 1, "halfCyc": 0, "cpStd": 14}
    group = {f"{name}_01": value for name, value in fields.items()}
    message = UBXMessage(
        "RXM", "RXM-RAWX", GET, rcvTow=86_400.0, week=2086, numMeas=1, reserved1=1, **group
    )
    (epoch,), _ = decode(message.serialize())
    assert epoch.time == from_iso("2019-12-30T00:00:00")
    assert (epoch.satellites[0], epoch.signals[0]) == (satellite_id("E09"), signal_id("7Q"))
    assert (epoch.code_m[0], epoch.phase_cycles[0], epoch.strength_db_hz[0]) == (21e6, 110e6, 41)
    assert epoch.half_cycle[0] and epoch.lost_lock[0]


def test_the_flags_stand_where_pyubx2_and_pysbf2_read_them():
    ubx = UBXReader.parse(rawx(epoch_at(0), lock_ms=1234, status=2, flags=8, sigma=15))
    assert (ubx.clkReset, ubx.locktime_02, ubx.subHalfCyc_02, ubx.cpStd_02) == (1, 1234, 1, 15)
    sent = epoch_at(0, ("C41 2I", "C41 7D"), half_cycle=np.array([False, True]))
    sbf = SBFReader.parse(meas_epoch(sent, lock_s=300, flags=0xC2, antenna=1))
    assert (sbf.Scrambling, sbf.E6BUsed, sbf.CodeSmoothing, sbf.AntennaID_01) == (1, 1, 1, 1)
    assert (sbf.SVID_01, sbf.LockTime_01, sbf.LockTime_01_01) == (223, 300, 254)
    assert (sbf.HalfCycleAmbiguity_01, sbf.HalfCycleAmbiguity_01_01) == (0, 1)
    assert (sbf.SigIdxLo_01_01, sbf.SigIdxHi_01_01) == (31, 2)


@pytest.mark.parametrize("interval_s", [30, 1, 0.2, 0.05])
def test_a_drifting_and_resetting_clock_leaves_the_epochs_on_their_grid(interval_s):
    clocks_ms = [19, 20, 21, 0, -1, -1.25]
    sent = [epoch_at(index * interval_s) for index in range(6)]
    messages = [rawx(e, ms, status=3 - 2 * bool(ms)) for e, ms in zip(sent, clocks_ms, strict=True)]
    epochs, _ = decode(b"".join(messages))
    for ours, truth in zip(epochs, sent, strict=True):
        assert assert_alike(ours, truth, 1e-6) == 2 and not ours.lost_lock.any()
    assert Cadence().network_epoch(epochs[0].time) == sent[0].time


def test_tags_at_a_rate_off_the_grid_stay_as_they_are():
    sent = [epoch_at(0.04 * index) for index in range(6)]
    assert [each.time for each in decode(b"".join(map(rawx, sent)))[0]] == [e.time for e in sent]


def test_a_reset_by_part_of_a_millisecond_starts_new_arcs():
    assert slips(rawx(epoch_at(0)), rawx(epoch_at(1), 0.3, status=3)) == [False, True]


@pytest.mark.parametrize(
    ("seconds", "locks_s", "expected"),
    [
        ((0, 1, 2), (0, 1, 2), [True, False, False]),
        ((0, 1, 2), (50, 51, 1), [True, False, True]),
        ((0, 30, 60), (5, 20, 50), [True, True, False]),  # The count rose, but less than the gap.
        ((0, 600, 1200), (None, None, 60), [False, False, True]),
        ((10, 11, 5), (None, None, None), [False, False, True]),
    ],
)
@WRITERS
def test_lock_times_are_compared_with_the_gap(write, seconds, locks_s, expected):
    def message(second, lock_s):
        lock = {"lock_ms": 1000 * (lock_s or 0)} if write is rawx else {"lock_s": lock_s}
        return write(epoch_at(second), **({} if lock_s is None else lock))

    assert slips(*map(message, seconds, locks_s)) == expected


def test_a_slip_shows_at_the_next_valid_phase():
    invalid = [rawx(epoch_at(1), lock_ms=0, flags=1), rawx(epoch_at(2), lock_ms=900, sigma=15)]
    epochs, _ = decode(b"".join([rawx(epoch_at(0)), *invalid, rawx(epoch_at(3), lock_ms=1900)]))
    assert [np.isnan(each.phase_cycles).all() for each in epochs] == [False, True, True, False]
    assert [each.lost_lock.all() for each in epochs] == [False, False, False, True]


def test_only_a_subtracted_half_cycle_is_a_slip():
    messages = [rawx(epoch_at(at), flags=flags) for at, flags in enumerate([3, 7, 3, 15, 15])]
    assert slips(*messages) == [False, False, False, True, False]
    halves = [each.half_cycle.all() for each in decode(b"".join(messages))[0]]
    assert halves == [True, False, True, False, False]


def test_a_signal_that_changes_its_type_of_sub_block_keeps_its_lock():
    turned = epoch_at(1, PAIR[::-1])
    epochs, _ = decode(meas_epoch(epoch_at(0), 900) + meas_epoch(turned, 901, padding=4))
    assert assert_alike(epochs[1], turned) == 2 and not epochs[1].lost_lock.any()


@WRITERS
def test_missing_values_are_nan(write):
    sent = epoch_at(0)
    sent.phase_cycles[1] = sent.strength_db_hz[0] = np.nan
    (epoch,), _ = decode(write(sent))
    assert assert_alike(epoch, sent) == 2


def test_receiver_setup_gives_the_site():
    setup = receiver_setup("BRUX", "JAVRINGANT_DM NONE", (0.001, 0.002, 0.4689), (0.88, 0.07, 158))
    blocks = [setup, meas_epoch(epoch_at(0)), setup, meas_epoch(epoch_at(1))]
    blocks += [receiver_setup("SEPT", "Unknown", (0, 0, -2e10)), meas_epoch(epoch_at(2))]
    epochs, decoder = decode(b"".join(blocks))
    site, again, unset = (each.site for each in epochs)
    assert (site.name, site.receiver, site.antenna) == ("BRUX", "PolaRx5", "JAVRINGANT_DM   NONE")
    assert site.eccentricity_enu_m == (0.001, 0.002, 0.4689) and again is site
    np.testing.assert_allclose(to_geodetic(np.array(site.position_m)), (0.88, 0.07, 158))
    assert (unset.name, unset.antenna, unset.position_m) == ("", "", None)
    assert unset.eccentricity_enu_m == (0, 0, 0) and "antenna offset" in decoder.notices.take()[0]


def test_mon_ver_names_the_receiver():
    version = ubx_frame(b"\x0a\x04", struct.pack("40s30s30s", b"1", b"FWVER=HPG", b"MOD=ZED-F9P"))
    assert decode(version + rawx(epoch_at(0)))[0][0].site.receiver == "U-BLOX ZED-F9P"


def changed(frame, place, value):
    """Change the payload, and mend the checksum."""
    payload = bytearray(frame[6:-2] if frame[0] == 0xB5 else frame[8:])
    payload[place : place + len(value)] = value
    framed = ubx_frame(frame[2:4], payload) if frame[0] == 0xB5 else sbf_block(4027, payload)
    return bytes(framed)


@pytest.mark.parametrize(
    ("write", "place", "value", "signals", "said"),
    [
        (rawx, 8, bytes(2), 0, "until the receiver knows the week"),
        (rawx, 8, b"\xff\xff", 0, "its time is impossible"),
        (rawx, 0, struct.pack("<d", math.nan), 0, "its time is impossible"),
        (rawx, 11, b"\x03", 0, "shorter than its fields"),
        (rawx, 38, b"\x0d", 1, "GPS signal number 13 is not known"),
        (rawx, 37, b"\xff", 1, "GPS satellite 255 is not known"),
        (meas_epoch, 4, b"\xff\xff", 0, "until the receiver knows the time"),
        (meas_epoch, 6, b"\x02", 0, "shorter than its fields"),
        (meas_epoch, 8, b"\x00", 0, "shorter than their fields"),
        (meas_epoch, 9, b"\x80", 0, "scrambles"),
        (meas_epoch, 9, b"\x02", 2, "smooths its codes"),
        (meas_epoch, 13, b"\x20", 1, "Only the main antenna"),
        (meas_epoch, 13, b"\x10", 1, "GPS signal number 16 is not known"),
        (meas_epoch, 14, b"\xff", 0, "satellite number 255 is not known"),
    ],
)
def test_what_is_left_out_is_said_and_costs_only_itself(write, place, value, signals, said):
    sent = [epoch_at(second) for second in range(3)]
    first, second, third = map(write, sent)
    epochs, decoder = decode(first + changed(second, place, value) + third)
    assert [each.signals.size for each in epochs] == [size for size in (2, signals, 2) if size]
    assert epochs[-1].time - epochs[0].time == 2000 * MILLISECOND
    (notice,) = decoder.notices.take()
    assert said in notice
