from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from formats.rtcm.rtcm_parts import (
    SITE,
    START,
    decoded,
    encoded,
    framed,
    made_up_epoch,
    payloads,
    with_field,
)
from narrowlane.formats.rtcm import bits, lock
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.formats.rtcm.site import igs_antenna_name, write_site
from narrowlane.formats.rtcm.weeks import write_date
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.time import DAY, HOUR, MILLISECOND, SECOND, WEEK

MSM = (1077, 1097, 1127)
LOCK_OF_ONE_CELL = 169 + 1 + 36 + 44


def observations(seconds, **options):
    """GPS, Galileo and BeiDou; only the last says that the epoch ends."""
    return payloads(encoded([made_up_epoch(seconds, **options)]), *MSM)


def ending(payload, ends=True):
    return with_field(payload, 54, 1, not ends)


def legacy(seconds, lead_m=3.0, lock_indicator=127, more=False):
    head = [(12, 1004), (12, 0), (30, (START + seconds * SECOND) % WEEK // MILLISECOND), (1, more)]
    first = [(6, 1), (1, 0), (24, 5000), (-20, round(lead_m * 2000)), (7, lock_indicator), (8, 70)]
    second = [(8, 160), (2, 3), (-14, 100), (-20, 0), (7, lock_indicator), (8, 140)]
    return bits.join([*head, (5, 1), (4, 0), *first, *second])


def galileo_ephemeris(prn, time):
    week, seconds = divmod(time // SECOND, WEEK // SECOND)
    payload = bits.join([(12, 1046), (6, prn), (12, week - 1024), (474, 0)])
    return with_field(payload, 294, 14, seconds // 60)


def seconds_of(epochs):
    return [(epoch.time - START) / SECOND for epoch in epochs]


def test_an_epoch_goes_out_with_its_last_message():
    decoder, (gps, galileo, beidou) = StreamDecoder(START), observations(0)
    assert decoder.feed(framed([gps, galileo])) == []
    (epoch,) = decoder.feed(framed([beidou]))
    assert (epoch.time, epoch.satellites.size) == (START, 7)
    assert bits.field(gps, 24, 30) - bits.field(beidou, 24, 30) == 14_000


def test_without_its_last_message_it_goes_out_when_the_next_begins():
    decoder = StreamDecoder(START)
    assert decoder.feed(framed(observations(0)[:2])) == []
    (epoch,) = decoder.feed(framed(observations(1)[:1]))
    assert (epoch.time, epoch.satellites.size) == (START, 5)
    assert seconds_of(decoder.flush()) == [1]


@pytest.mark.parametrize("number", [1087, 1107, 1117, 1137, 1012])
def test_a_system_that_is_ignored_ends_the_epoch(number):
    decoder, last = StreamDecoder(START, systems="GEC"), bits.join([(12, number), (200, 0)])
    assert seconds_of(decoder.feed(framed([*observations(0)[:2], last]))) == [0]
    assert decoder.counters.skipped == {number: 1}


def test_unknown_malformed_and_compact_messages_are_counted_and_told():
    gps = observations(0)[0]
    others = [b"\xfe\x80abc", gps[:40], with_field(gps, 24, 30, 2**30 - 1)]
    decoder = StreamDecoder(START)
    epochs = decoder.feed(framed([*others, with_field(gps, 0, 12, 1073), *observations(1)]))
    assert seconds_of(epochs) == [1]
    assert decoder.counters.skipped == {4072: 1, 1073: 1}
    assert decoder.counters.malformed == {1077: 2}
    assert "GPS needs MSM4 to MSM7" in decoder.notices.take()[-1]


def test_a_reserved_signal_is_named():
    (payload,) = observations(0, signals=["G01 1C"])
    decoder = StreamDecoder(START)
    (epoch,) = decoder.feed(framed([with_field(payload, 137, 32, 1 << 32 - 6)]))
    assert epoch.satellites.size == 0
    assert decoder.notices.take() == ["GPS signal number 6 is not known"]


@given(
    st.sampled_from([1004, 1005, 1006, 1008, 1012, 1013, 1019, 1033, 1042, 1046, 1074, 1127]),
    st.binary(max_size=200),
    st.integers(12, 400),
)
def test_no_content_stops_the_decoder(number, content, flipped):
    sound = observations(0)[0]
    odd = [bits.join([(12, number)]) + content, with_field(sound, flipped, 3, 5)]
    epochs = decoded(framed(odd) + encoded([made_up_epoch(40_000), made_up_epoch(40_060)]), START)
    assert seconds_of(epochs)[-1] == 40_060


def test_end_marks_that_come_too_early_are_learned_and_unlearned():
    decoder = StreamDecoder(START)
    epochs = [decoder.feed(framed(map(ending, observations(second)))) for second in range(3)]
    assert [[epoch.satellites.size for epoch in each] for each in epochs] == [[3], [7], [7]]
    assert decoder.counters.late_messages == 2
    only_gps = [decoder.feed(framed([ending(observations(second)[0])])) for second in (3, 4, 5)]
    assert [seconds_of(each) for each in only_gps] == [[], [3, 4], [5]]


def test_repeated_epochs_are_left_out_but_a_stream_may_start_over():
    messages = [each for second in (100, 101, 100, 101, 102, 0) for each in observations(second)]
    epochs = decoded(framed(messages), START)
    assert seconds_of(epochs) == [100, 101, 102, 0]
    assert epochs[-1].lost_lock.all()


def test_msm_wins_over_1004_and_a_switch_between_them_is_a_new_arc():
    stream = encoded([made_up_epoch(second, ["G01 1C", "G01 2W"]) for second in (2, 3)])
    first, second = payloads(stream, 1077)
    messages = [legacy(0), legacy(1), legacy(2, more=True), first, second, legacy(4)]
    epochs = decoded(framed(messages), START)
    assert [epoch.lost_lock.tolist() for epoch in epochs] == [
        [lost] * 2 for lost in (False, False, True, False, True)
    ]
    assert epochs[2].code_m[0] == pytest.approx(made_up_epoch(2).code_m[0], abs=1e-3)


def test_the_1500_cycle_step_of_1004_is_undone():
    wavelength_m = 299_792_458 / 1575.42e6
    epochs = decoded(framed([legacy(0, 262.0), legacy(1, 262.2 - 1500 * wavelength_m)]), START)
    step_m = (epochs[1].phase_cycles[0] - epochs[0].phase_cycles[0]) * wavelength_m
    assert step_m == pytest.approx(0.2, abs=1e-3)


def test_lock_scales_match_the_standards_tables():
    assert lock.COARSE.least_ms[[0, 1, 6, 15]].tolist() == [0, 32, 1024, 524_288]
    extended = [63, 64, 2 * 95 - 64, 16 * 170 - 2048, 67_108_864, 0]
    assert lock.EXTENDED.least_ms[[63, 64, 95, 170, 704, 705]].tolist() == extended
    legacy_s = [23, 2 * 24 - 24, 4 * 71 - 120, 32 * 126 - 3096, 937]
    assert (lock.LEGACY.least_ms[[23, 24, 71, 126, 127]] // 1000).tolist() == legacy_s


@pytest.mark.parametrize(
    ("before_s", "gap_s", "after_s", "lost"),
    [
        (10, 1, 11, False),
        (10, 60, 70, False),
        (10, 60, 40, True),
        (500, 1, 20, True),
        (0, 1, 0, True),
        (70_000, 30, 70_030, False),
    ],
)
def test_lock_time_is_compared_with_the_signals_own_gap(before_s, gap_s, after_s, lost):
    def message(second, lock_s):
        (payload,) = observations(second, signals=["G01 1C"])
        indicator = int(lock.extended_indicator(np.array(lock_s * 1000)))
        return with_field(payload, LOCK_OF_ONE_CELL, 10, indicator)

    between = observations(gap_s - 0.5, signals=["G02 1C"])
    epochs = decoded(framed([message(0, before_s), *between, message(gap_s, after_s)]), START)
    assert epochs[-1].lost_lock.tolist() == [lost]


def test_the_half_cycle_flag_is_no_slip():
    flagged = replace(made_up_epoch(1), half_cycle=np.ones(7, bool))
    epochs = decoded(encoded([made_up_epoch(0), flagged, made_up_epoch(2)]))
    assert [epoch.half_cycle.all() for epoch in epochs] == [False, True, False]
    assert not any(epoch.lost_lock.any() for epoch in epochs)


def test_the_week_comes_from_the_stream_then_the_configuration_then_the_clock():
    def weeks_off(before, configured):
        data = framed([*before, *observations(0)])
        (epoch,) = decoded(data, configured, lambda: START + 300 * WEEK - DAY)
        return (epoch.time - START) / WEEK

    ephemerides = [galileo_ephemeris(prn, START + 5 * WEEK - HOUR) for prn in (1, 2, 3)]
    configured = START + 9 * WEEK + 3 * DAY
    assert weeks_off([], None) == 300
    assert weeks_off([], configured) == 9
    assert weeks_off(ephemerides, configured) == weeks_off(ephemerides, None) == 5
    assert weeks_off([write_date(START), *ephemerides], configured) == 0


def test_stale_ephemerides_and_an_unset_date_move_no_week():
    stale = [galileo_ephemeris(prn, START - 8 * WEEK) for prn in (1, 1, 2, 1)]
    stale += [galileo_ephemeris(5, START), galileo_ephemeris(3, START - 8 * WEEK)]
    unset = with_field(write_date(START), 24, 16, 44244)
    assert seconds_of(decoded(framed([*stale, unset, *observations(0)]), START)) == [0]


def test_without_any_date_epochs_are_held_to_account():
    decoder = StreamDecoder()
    assert decoder.feed(framed(observations(0))) == []
    assert decoder.counters.undated_epochs == 1
    assert "week" in decoder.notices.take()[0]


def test_the_week_rolls_over_for_gps_and_14_s_later_for_beidou():
    sunday = (START // WEEK + 1) * WEEK
    sent = [made_up_epoch(second, start=sunday) for second in range(-2, 17)]
    epochs = decoded(framed(payloads(encoded(sent), *MSM)), sunday - DAY)
    assert [epoch.time for epoch in epochs] == [epoch.time for epoch in sent]
    assert all(epoch.satellites.size == 7 and not epoch.lost_lock.any() for epoch in epochs)


def test_1005_gives_the_antenna_and_does_not_undo_the_height_of_1006():
    with_height, antenna, equipment = write_site(SITE, Notices())
    without = with_field(with_height, 0, 12, 1005)[:19]
    decoder = StreamDecoder(name="HOME")
    decoder.feed(framed([without]))
    above_m = np.linalg.norm(np.subtract(decoder.site.position_m, SITE.position_m))
    assert above_m == pytest.approx(0.25, abs=2e-4)
    decoder.feed(framed([with_height, equipment]))
    site = decoder.site
    assert site.position_m == pytest.approx(SITE.position_m, abs=1e-4)
    assert replace(site, position_m=SITE.position_m) == replace(SITE, name="HOME")
    decoder.feed(framed([without, antenna, with_height]))
    assert decoder.site is site


@pytest.mark.parametrize(
    ("sent", "name"),
    [
        ("JAVGRANT_G5T NONE", "JAVGRANT_G5T    NONE"),
        ("leiar25.r3      leit ", "LEIAR25.R3      LEIT"),
        ("ADVNULLANTENNA", "ADVNULLANTENNA"),
        ("ADVNULLANTENNA NONE", "ADVNULLANTENNA  NONE"),
        ("DORNE MARGOLIN T", "DORNE MARGOLIN T"),
    ],
)
def test_antenna_names_take_the_igs_form(sent, name):
    assert igs_antenna_name(sent) == name
