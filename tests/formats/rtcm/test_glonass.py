"""GLONASS in RTCM 3: its channels, its time and its ephemerides."""

from dataclasses import replace

import numpy as np
import pytest

from formats.rtcm.rtcm_parts import (
    START,
    decoded,
    encoded,
    framed,
    made_up_epoch,
    payloads,
    with_field,
)
from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.capture import capture_decoder, read_payloads
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.formats.rtcm.ephemerides import read_ephemeris, write_ephemeris
from narrowlane.gnss.channels import frequency_scales, known_channels
from narrowlane.gnss.time import DAY, HOUR, MINUTE, SECOND, from_iso
from narrowlane.receiver.signal_selection import nominal_cycles

SIGNALS = ("G01 1C", "R02 1C", "R02 2P", "R03 1C", "J02 1C")


def test_the_channels_frequencies_are_those_of_the_interface_document():
    scales = frequency_scales((0, -7, 6))
    assert 1602e6 * scales[[301, 302]] == pytest.approx([1598.0625e6, 1605.375e6], abs=1)
    assert 1246e6 * scales[[301, 302]] == pytest.approx([1242.9375e6, 1248.625e6], abs=1)
    assert np.isnan(scales[303]) and scales[1] == scales[402] == 1


@pytest.mark.parametrize("start", ["2020-01-04T21:00:16", "2020-01-04T23:59:58"])
def test_epochs_come_back_across_moscows_midnight_and_the_weeks_end(start):
    sent = [made_up_epoch(second, SIGNALS, start=from_iso(start)) for second in range(4)]
    for before, after in zip(sent, decoded(encoded(sent)), strict=True):
        assert after.time == before.time
        assert after.phase_cycles == pytest.approx(before.phase_cycles, abs=1e-3)
        assert known_channels(after.glonass_channels) == {302: -4, 303: 6}


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("error_s", [0, -18, 18])
def test_a_wrong_glonass_time_costs_only_glonass(order, error_s):
    messages = []
    for second in range(8):
        gps, glonass = payloads(encoded([made_up_epoch(second, SIGNALS[:4])]), 1077, 1087)
        glonass = with_field(glonass, 24, 30, bits.field(glonass, 24, 30) + 1000 * error_s)
        first, last = ((gps, glonass)[place] for place in order)
        messages += [with_field(first, 54, 1, 1), with_field(last, 54, 1, 0)]
    decoder = StreamDecoder(START)
    epochs = decoder.feed(framed(messages)) + decoder.flush()
    assert [(each.time - START) / SECOND for each in epochs] == list(range(8))
    assert {each.satellites.size for each in epochs} == {1 if error_s else 4}
    assert any("GLONASS is left out" in each for each in decoder.notices.take()) == bool(error_s)


def test_glonass_alone_gives_epochs_from_the_third_on():
    sent = [made_up_epoch(second, SIGNALS[1:4]) for second in range(5)]
    assert [each.time for each in decoded(encoded(sent))] == [each.time for each in sent[2:]]


def test_phases_without_a_channel_are_not_sent_and_the_user_is_told():
    encoder, epoch = StreamEncoder(), replace(made_up_epoch(0, SIGNALS), glonass_channels=())
    (received,) = decoded(encoder.encode(epoch))
    assert np.isnan(received.phase_cycles).tolist() == [False, True, True, True, False]
    assert "frequency channel is unknown" in encoder.notices.take()[0]


def test_msm4_phases_are_ranges_before_and_after_1020_tells_the_channel(data):
    path = data / "rtcm/observations/dropped-packets-STR24.rtcm3"
    decoder, leads_m, known = capture_decoder(path), [], []
    for epoch in (each for payload in read_payloads(path) for each in decoder.take(payload)):
        row = np.flatnonzero(epoch.satellites // 100 == 3)[0]
        leads_m.append(nominal_cycles(epoch)[row] * 299792458 / 1602e6 - epoch.code_m[row])
        known.append(epoch.satellites[row] in known_channels(epoch.glonass_channels))
    learned = known.index(True)
    assert learned > 0 and abs(leads_m[learned] - leads_m[learned - 1]) < 5


@pytest.mark.parametrize("name", ["sept.rtcm", "testglo.rtcm3", "GMSD7_20121014.rtcm3"])
def test_real_ephemerides_are_dated_beside_the_observations(data, name):
    path = data / "rtcm/observations" / name
    decoder = capture_decoder(path)
    epochs = [each for payload in read_payloads(path) for each in decoder.take(payload)]
    found = [each for each in decoder.take_ephemerides() if each.glonass]
    assert found and all(abs(each.orbit_time - epochs[0].time) < HOUR for each in found)
    for ephemeris in found:
        assert ephemeris.orbit_time % (30 * MINUTE) // MINUTE == 15
        payload = write_ephemeris(ephemeris)
        assert read_ephemeris(payload, 0) == ephemeris
        wrong_cycle = with_field(payload, 325, 5, 1)
        assert read_ephemeris(wrong_cycle, 0, ephemeris.orbit_time + 2 * DAY) == ephemeris
