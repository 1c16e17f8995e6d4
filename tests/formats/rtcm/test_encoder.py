from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from formats.rtcm.rtcm_parts import (
    SIGNALS,
    SITE,
    START,
    compare_round_trip,
    decoded,
    encoded,
    made_up_epoch,
    ordered,
    payloads,
    wavelengths_m,
)
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.formats.rtcm.tables import MILLISECOND_M, NUMBER_OF_SIGNAL
from narrowlane.gnss.channels import frequency_scales
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.signals import signal_id


def antenna_position_m(site):
    marker_m = np.array(site.position_m)
    return marker_m + site.eccentricity_enu_m @ local_axes(to_geodetic(marker_m))


def invented_slips(sent):
    return compare_round_trip(sent, decoded(encoded(sent)))[1]


def with_rtcm_numbers(epoch):
    """Leave out GLONASS L3 and the QZSS signals for which MSM has no number.

    AGGO's header has no GLONASS channels, so those phases cannot be sent either.
    """
    known = np.isfinite(frequency_scales(epoch.glonass_channels)[epoch.satellites])
    epoch = replace(epoch, phase_cycles=np.where(known, epoch.phase_cycles, np.nan))
    numbered = NUMBER_OF_SIGNAL[epoch.satellites // 100, epoch.signals] > 0
    return take_rows(epoch, numbered | (epoch.satellites < 300))


def test_every_receiver_of_the_real_day_survives_the_round_trip(data):
    files = sorted((data / "global-2020-001/obs").iterdir())
    assert len(files) == 32
    for path in files:
        sent = list(islice(read_epochs(path), 60))
        received, sent = decoded(encoded(sent)), list(map(with_rtcm_numbers, sent))
        phases, invented = compare_round_trip(sent, received)
        assert phases > 500 and invented == 0, path.name
        before, after = sent[0].site, received[0].site
        assert (after.antenna, after.receiver) == (before.antenna, before.receiver)
        assert antenna_position_m(after) == pytest.approx(antenna_position_m(before), abs=1e-4)


def test_modern_signals_and_high_numbers_are_split_over_messages():
    signals = [f"C{prn} {code}" for prn in range(34, 64) for code in ("2I", "1P", "5P", "7D", "6I")]
    sent = [made_up_epoch(0, ["G04 1L", "E36 6C", *signals])]
    assert len(payloads(encoded(sent), 1127)) == 3
    assert invented_slips(sent) == 0


def test_a_phase_far_from_its_code_keeps_one_offset_and_a_near_one_none():
    far = np.array([0, 1e8 + 0.3, -3e8, 0, 5e3, 0, 0])
    sent = [made_up_epoch(30 * step) for step in range(5)]
    sent = [replace(epoch, phase_cycles=epoch.phase_cycles + far) for epoch in sent]
    assert invented_slips(sent) == 0
    last = ordered(decoded(encoded(sent))[-1])
    assert last.phase_cycles[far == 0] == pytest.approx(sent[-1].phase_cycles[far == 0], abs=1e-3)


def test_a_phase_that_drifts_out_of_range_loses_lock_once():
    sent = [made_up_epoch(30 * step) for step in range(20)]
    for step, epoch in enumerate(sent):
        epoch.phase_cycles[0] += 100 * step / wavelengths_m(epoch)[0]
    assert invented_slips(sent) == 1


@pytest.mark.parametrize(("code_ms", "phase_ms"), [(1, 0), (0, -1), (1, 1)])
def test_a_clock_jump_is_no_slip(code_ms, phase_ms):
    sent = [made_up_epoch(30 * step) for step in range(4)]
    for epoch in sent[2:]:
        epoch.code_m[:] += code_ms * MILLISECOND_M
        epoch.phase_cycles[:] += phase_ms * MILLISECOND_M / wavelengths_m(epoch)
    for before, after in zip(sent, decoded(encoded(sent)), strict=True):
        assert after.code_m == pytest.approx(before.code_m, abs=1e-3)
        assert after.phase_cycles * wavelengths_m(after) == pytest.approx(
            after.code_m + 7, abs=1e-3
        )
        assert not after.lost_lock.any()


def test_a_gap_is_no_slip_and_a_flag_is_one_only_once():
    sent = [made_up_epoch(30 * step, SIGNALS[2 * (2 < step < 9) :]) for step in range(12)]
    sent[1].lost_lock[0] = sent[5].lost_lock[1] = sent[6].lost_lock[1] = sent[9].lost_lock[1] = True
    assert invented_slips(sent) == 0


def test_codes_without_phase_phases_without_code_and_empty_epochs_survive():
    sent = [made_up_epoch(30 * step, [*SIGNALS, "G01 1W"]) for step in range(3)]
    for epoch in sent:
        epoch.phase_cycles[-1] = np.nan
    sent[1].code_m[2:5] = sent[1].strength_db_hz[0] = np.nan
    assert invented_slips([*sent, made_up_epoch(90, [])]) == 0


def test_a_time_tag_between_milliseconds_moves_with_its_ranges():
    sent = made_up_epoch(0.0003)
    (received,) = decoded(encoded([sent]))
    assert received.time == START
    assert received.code_m == pytest.approx(sent.code_m - 0.3 * MILLISECOND_M, abs=1e-3)
    assert received.phase_cycles * wavelengths_m(sent) == pytest.approx(
        received.code_m + 7, abs=1e-3
    )


def test_codes_after_a_false_lock_travel_apart_and_keep_their_phases():
    sent = [made_up_epoch(30 * step) for step in range(3)]
    sent[1].code_m[[0, 6]] += [-470, 500]
    assert len(payloads(encoded(sent[1:2]), 1077, 1127)) == 4
    assert invented_slips(sent) == 0


def test_what_cannot_be_sent_is_told():
    sent = made_up_epoch(0, ["G01 1C", "G01 2W", "G01 5Q", "G01 2Y"])
    sent.code_m[2] += 5000
    encoder = StreamEncoder()
    (received,) = decoded(encoder.encode(sent))
    assert received.signals[np.isfinite(received.code_m)].tolist() == [
        signal_id("1C"),
        signal_id("2W"),
    ]
    assert np.isfinite(received.phase_cycles).sum() == 3
    first, second = encoder.notices.take()
    assert "GPS signal 2Y" in first and "codes are too far off" in second


@pytest.mark.parametrize("eccentricity_m", [(0.3, -0.2, 1.5), (0.0, 0.0, -0.1), (0.0, 0.0, 9.0)])
def test_the_antenna_stays_in_place_whatever_the_eccentricity(eccentricity_m):
    site, encoder = replace(SITE, eccentricity_enu_m=eccentricity_m), StreamEncoder()
    (received,) = decoded(encoder.encode(made_up_epoch(site=site)))
    assert antenna_position_m(received.site) == pytest.approx(antenna_position_m(site), abs=1e-4)
    assert "eccentricity_enu_m" in encoder.notices.take()[0]


def test_a_site_without_a_position_keeps_its_height():
    site = replace(SITE, position_m=None)
    assert decoded(encoded([made_up_epoch(site=site)]))[0].site == site


def test_date_and_site_go_out_at_first_on_change_every_ten_seconds_and_as_a_greeting():
    moved, encoder = replace(SITE, antenna="LEIAR20         NONE"), StreamEncoder()
    sent = [encoder.encode(made_up_epoch(s, site=moved if s >= 3 else SITE)) for s in range(15)]
    assert [second for second in range(15) if payloads(sent[second], 1013)] == [0, 3, 13]
    (late,) = decoded(encoder.greeting + encoder.encode(made_up_epoch(15, site=moved)))
    assert (late.time, late.site.antenna) == (made_up_epoch(15).time, moved.antenna)
