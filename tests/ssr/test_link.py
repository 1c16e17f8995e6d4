"""Sender and receiver on real orbits, clocks and ephemerides, with made-up biases."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from narrowlane.formats.products import read_products
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, read_ephemeris
from narrowlane.formats.rtcm.framing import Framer, frame, message_type
from narrowlane.formats.rtcm.ssr.messages import read_ssr, write_ssr
from narrowlane.formats.rtcm.ssr.records import Content
from narrowlane.formats.rtcm.ssr.supplement import (
    BandBias,
    Quality,
    Supplement,
    is_supplement,
    read_supplement,
    write_supplement,
)
from narrowlane.gnss.choices import OrbitPoint, SsrFormat
from narrowlane.gnss.corrections import Corrections, RangeQuality
from narrowlane.gnss.ephemeris import BroadcastUse
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.signals import FREQUENCY_HZ, IS_REFERENCE_TRACKING, WAVELENGTH_M
from narrowlane.gnss.time import DAY, HOUR, MINUTE, SECOND, WEEK, from_iso
from narrowlane.models.propagation.wind_up import wind_up
from narrowlane.models.satellite.orbits import OrbitInterpolator, positions_at
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.ssr import orbit_point_of
from narrowlane.ssr.ephemerides import EphemerisStore
from narrowlane.ssr.receiver import SsrReceiver
from ssr_parts import Link

START = from_iso("2016-01-05T05:57:00")
SATELLITES = [1, 2, 3, 8, 111, 112, 205, 206, 211]
"""At the start G02 and G03 are not in view of the stations that recorded the ephemerides."""


@pytest.fixture(scope="module")
def products(data):
    day = data / "europe-2016-005"
    paths = [day / "final-orbits/gbm18782.sp3.gz", day / "nav", data / "tables/igs14.atx.gz"]
    whole = read_products(paths)
    return replace(whole, ephemerides=[e for e in whole.ephemerides if e.satellite in SATELLITES])


@pytest.fixture(scope="module")
def made(products):
    orbits = OrbitInterpolator(products.orbits[0])

    def made(seconds, **changes):
        whole = orbits.at(START + round(seconds * SECOND))
        ephemeris, count = take_rows(whole, np.isin(whole.satellites, SATELLITES)), len(SATELLITES)
        random, systems = np.random.default_rng(1), ephemeris.satellites // 100
        code_m = np.where(
            IS_REFERENCE_TRACKING[systems], random.normal(0, 5, (count, 5, 1)), np.nan
        )
        code_m[systems == 0, 0, 0] = 0.37
        phase_m = random.normal(0, 1, (count, 5)) + 0 * FREQUENCY_HZ[systems]
        extras = random.normal(0, 0.1, count), random.uniform(0, 0.2, (count, 5))
        return replace(
            Corrections(ephemeris, code_m, phase_m, *extras, np.full(count, 10**6)), **changes
        )

    return made


def warm(products, made, **options):
    """A link that has run for 60 s, and has served corrections from its first epoch."""
    link = Link(products, **options)
    assert all(link.carry(made(seconds)) for seconds in (0, 30, 60))
    return link


def test_the_stream_names_its_antex_file_and_another_one_is_reported(products, made):
    link = warm(products, made)
    assert link.carry(made(90, antenna_model="IGS14_2136")).antenna_model == "IGS14_2136"
    assert not [each for each in link.notices.said if "antenna model" in each]
    assert link.carry(made(120, antenna_model="IGS20_2335")).antenna_model == "IGS20_2335"
    (notice,) = [each for each in link.notices.said if "antenna model" in each]
    assert "IGS20_2335, but the ANTEX file holds IGS14_2134" in notice


@pytest.mark.parametrize("count", [9, 200])
def test_the_range_quality_arrives_as_it_was_sent_and_expires(products, made, count):
    link, steps = warm(products, made), np.arange(count)
    sent = RangeQuality(
        steps + 1, steps / 1e3, (steps + 500) / 1e3, np.outer(steps % 60, [1e5, -1e5, 0])
    )
    got = link.carry(made(90, range_quality=sent)).range_quality
    np.testing.assert_equal(vars(got), vars(sent))
    link.receiver.feed(link.sender.greeting())
    assert link.carry(made(120)).range_quality.satellites.size == count
    assert link.receiver.at(START + 60 * SECOND).range_quality is None
    assert link.carry(made(720)).range_quality is None


def test_the_stream_says_where_broadcast_orbits_hold_and_which_have_no_antenna(products, made):
    link, plain = warm(products, made), made(90)
    use = BroadcastUse("GE", (2, 111), (4.2e6, 1e5, 4.7e6), 2e6)
    sent = replace(plain, ephemeris=replace(plain.ephemeris, broadcast=use))
    got = link.carry(sent)
    assert got.ephemeris.broadcast == use
    rows = np.isin(sent.satellites, got.satellites)
    assert got.ephemeris.orbit_m[:, 0] == pytest.approx(sent.ephemeris.orbit_m[rows, 0], abs=0.001)
    assert (got.lane_sigma_cycles[got.satellites < 100, 0] > 1).all()
    assert link.carry(made(120)).ephemeris.broadcast is None


def test_the_antex_name_only_extends_a_supplement_of_version_1():
    quality = Quality(7, 0.01, (0.1,) * 5, (BandBias(4, 1.0, 0.1),) * 3)
    plain = Supplement(
        START, False, OrbitPoint.ANTENNA, True, "F" * 31, dict.fromkeys(range(1, 31), quality)
    )
    (before,), (named,) = map(write_supplement, (plain, replace(plain, antenna_model="M" * 31)))
    assert named.startswith(before[:-1]) and len(named) <= 1023
    assert read_supplement(before).antenna_model == ""
    assert read_supplement(named) == replace(read_supplement(before), antenna_model="M" * 31)


def payloads_of(data):
    return Framer().feed(data)


def messages_of(data):
    return [message for payload in payloads_of(data) if (message := read_ssr(payload))]


def as_foreign(data, change=lambda message: [message]):
    """The stream without our supplement, and with each SSR message changed."""
    payloads = []
    for payload in payloads_of(data):
        if message := read_ssr(payload):
            payloads += [each for changed in change(message) for each in write_ssr(changed)]
        elif not is_supplement(payload):
            payloads.append(payload)
    return b"".join(map(frame, payloads))


def receiver_for(products, notices=None, near=START, point=OrbitPoint.ANTENNA):
    return SsrReceiver(Products(antennas=products.antennas), point, notices or Notices(), near)


def assert_same_geometry(received, given, atol_m=0.001):
    ours, theirs = received.ephemeris, given.ephemeris
    assert ours.satellites.tolist() == theirs.satellites.tolist()
    for time, within_m in (given.time, atol_m), (given.time + 30 * SECOND, 0.01):
        assert_allclose(positions_at(ours, time), positions_at(theirs, time), rtol=0, atol=within_m)
    clock_m = ours.clock_m + ours.clock_rate_m_s * (given.time - received.time) / SECOND
    assert_allclose(clock_m, theirs.clock_m, rtol=0, atol=atol_m)


@pytest.mark.parametrize("point", OrbitPoint)
@pytest.mark.parametrize("format", SsrFormat)
def test_everything_survives_and_a_new_ephemeris_waits_a_minute(products, made, format, point):
    link = warm(products, made, format=format, point=point)
    for seconds in range(90, 390, 30):
        given = made(seconds)
        received = link.carry(given)
        assert_same_geometry(received, given)
        assert_allclose(received.code_bias_m, given.code_bias_m, atol=0.0051)
        assert_allclose(received.phase_bias_m, given.phase_bias_m, atol=0.0001)
        assert_allclose(received.ifcb_m, given.ifcb_m, atol=0.0001)
        assert_allclose(received.lane_sigma_cycles, given.lane_sigma_cycles, atol=0.001)
        assert received.ephemeris.frame == given.ephemeris.frame != ""
    assert link.receiver.at(START + 100 * SECOND).time == START + 90 * SECOND

    sent, referenced = {}, {}
    for epoch, data in enumerate(link.sent):
        for payload in payloads_of(data):
            if message_type(payload) in EPHEMERIS_TYPES:
                ephemeris = read_ephemeris(payload, START + DAY)
                sent.setdefault((ephemeris.satellite, ephemeris.iod), epoch)
        for message in messages_of(data):
            for satellite, orbit in message.orbits.items():
                referenced.setdefault((satellite, orbit.issue), epoch)
    assert len(referenced) > len(SATELLITES) + 3
    first = [key for key, epoch in referenced.items() if epoch == 0]
    assert sorted(satellite for satellite, _ in first) == SATELLITES
    assert {epoch - sent[key] for key, epoch in referenced.items() if key not in first} == {2}


def test_biases_change_sign_and_the_antenna_is_nearer_the_earth(products, made):
    at_antenna, at_centre = (
        messages_of(warm(products, made, point=point).sent[-1]) for point in OrbitPoint
    )
    codes, _, phases, orbits = (each for each in at_antenna if each.system == "G")
    assert codes.code_biases_m[1][0] == pytest.approx(-0.37)
    assert phases.phases[1].biases[0].bias_m == pytest.approx(-made(0).phase_bias_m[0, 0], abs=1e-4)
    (entry,) = [e for e in products.antennas.satellites[1] if e.start <= START <= e.end]
    lower_m = orbits.orbits[1].radial_m - at_centre[-3].orbits[1].radial_m
    assert lower_m == pytest.approx(entry.calibrations["G01"].offset_m[2], abs=0.005)


def test_a_satellite_without_an_ephemeris_is_left_out_by_name(products, made):
    link = warm(products, made, fit_missing=False)
    assert set(SATELLITES) - set(link.carry(made(90)).satellites) == {2, 3}
    assert any("G02 is left out" in notice for notice in link.notices.take())


def test_at_one_hertz_only_clocks_go_between_and_a_greeting_suffices(products, made):
    link = warm(products, made)
    for seconds in range(61, 68):
        assert_same_geometry(link.carry(made(seconds)), made(seconds))
    contents = [{message.content for message in messages_of(data)} for data in link.sent[3:]]
    assert contents.count({Content.CLOCK}) == 6 and Content.COMBINED in contents[4]
    assert link.sender.encode(made(67.2)) == b""
    late = receiver_for(products, near=None, point=None)
    late.feed(link.sender.greeting() + link.sender.encode(made(68.4)))
    assert_same_geometry(late.at(START + HOUR), made(68.4))
    assert np.isfinite(late.at(START + HOUR).phase_bias_m[:, :3]).all()


def test_an_epoch_counts_only_when_whole_whatever_the_pieces(products, made):
    link = warm(products, made)
    data = b"".join(
        b"$GPGGA,noise\r\n" + frame(p) for p in payloads_of(link.sender.encode(made(90)))
    )
    for place in range(0, len(data), 7):
        assert link.receiver.newest == START + 60 * SECOND
        link.receiver.feed(data[place : place + 7])
        link.receiver.feed(b"\xd3\x00", stream=1)
    assert_same_geometry(link.receiver.at(START + 90 * SECOND), made(90))


@pytest.mark.parametrize("lost", [Content.COMBINED, Content.PHASE_BIAS])
def test_a_lost_message_is_not_bridged_with_older_values(products, made, lost):
    link = warm(products, made)
    for payload in payloads_of(link.sender.encode(made(65))):
        if not (message := read_ssr(payload)) or (message.system, message.content) != ("E", lost):
            link.receiver.take(payload)
    received = link.carry(made(66))
    fixable = received.satellites[np.isfinite(received.phase_bias_m[:, 0])]
    assert set(SATELLITES) - set(fixable) == {111, 112}
    assert (111 in received.satellites) == (lost is Content.PHASE_BIAS)


def test_values_beyond_the_fields_are_left_out_by_name(products, made):
    link, given = warm(products, made), made(90)
    given.ephemeris.clock_m[0] += 300
    given.code_bias_m[2, 1] += 100
    given.phase_bias_m[3, 2] = 60
    received = link.carry(given)
    assert set(SATELLITES) - set(received.satellites) == {1, 3}
    assert np.isnan(received.phase_bias_m[1, :3]).tolist() == [False, False, True]
    told = " ".join(link.notices.take())
    assert "G01 is left out" in told and "G03 is left out" in told and "bias of G08" in told


def test_every_discontinuity_arrives_though_counters_wrap(products, made):
    link, foreign = warm(products, made), receiver_for(products)
    foreign.feed(as_foreign(b"".join(link.sent)))
    steps, own, others = [0, *[1] * 17, 16, 0, 10**6], [], []
    for epoch, count in enumerate(np.cumsum(steps)):
        given = made(90 + 5 * epoch)
        given.discontinuity[0] += count
        given.phase_bias_m[1, 0] += 0.19 * (epoch > 3)
        own.append(link.carry(given).discontinuity)
        foreign.feed(as_foreign(link.sent[-1]))
        others.append(foreign.at(given.time).discontinuity)
    assert np.diff(own, axis=0)[:, 0].tolist() == steps[1:]
    assert np.diff(others, axis=0)[:, 0].tolist() == [min(step, 1) for step in steps[1:]]
    assert np.diff(others, axis=0)[:, 1:].sum(axis=0).tolist() == [1, *[0] * 7]


def test_corrections_may_come_before_their_ephemerides_and_their_week(products, made):
    link, notices = warm(products, made, fit_missing=False), Notices()
    corrections = [p for p in payloads_of(as_foreign(link.sent[-1])) if read_ssr(p)]
    undated, dated = receiver_for(products, near=None), receiver_for(products, notices)
    for receiver in (undated, dated):
        receiver.feed(b"".join(map(frame, corrections)))
        assert receiver.at(START + HOUR) is None
        for ephemeris in products.ephemerides:
            receiver.add_ephemeris(ephemeris)
        assert receiver.at(START + HOUR).satellites.size == len(SATELLITES) - 2
    assert "ephemeris that their corrections refer to is missing" in notices.take()[0]


def test_separate_clocks_high_rate_clocks_and_ura(products, made):
    def apart(message):
        if message.content is not Content.COMBINED:
            return [message]
        bare, satellites = replace(message, orbits={}, clocks={}), message.satellites
        slow = {each: c._replace(c0_m=c.c0_m - 0.25) for each, c in message.clocks.items()}
        return [
            replace(bare, content=Content.URA, ura_index={e: 63 * (e == 8) for e in satellites}),
            replace(bare, content=Content.ORBIT, orbits=message.orbits),
            replace(bare, content=Content.CLOCK, clocks=slow),
            replace(bare, content=Content.HIGH_RATE_CLOCK, high_rate_m=dict.fromkeys(slow, 0.25)),
        ]

    receiver, given = receiver_for(products), made(60)
    receiver.feed(as_foreign(b"".join(warm(products, made).sent), apart))
    expected = replace(given, ephemeris=take_rows(given.ephemeris, given.satellites != 8))
    assert_same_geometry(receiver.at(given.time), expected)


def test_a_foreign_yaw_is_taken_up_by_the_bias_or_leaves_the_satellite_float(products, made):
    def turned(message):
        phases = dict(message.phases)
        if 1 in phases:
            phases[1] = phases[1]._replace(yaw_rad=phases[1].yaw_rad + 0.5)
            phases[2] = phases[2]._replace(yaw_rad=phases[2].yaw_rad + math.pi)
            phases[3] = phases[3]._replace(
                biases=tuple(each._replace(is_integer=0) for each in phases[3].biases)
            )
        return [replace(message, phases=phases)]

    link, receiver, given = warm(products, made), receiver_for(products), made(60)
    receiver.feed(as_foreign(b"".join(link.sent), turned))
    received = receiver.at(given.time)
    assert np.isnan(received.phase_bias_m[1:3]).all()
    assert_allclose(received.phase_bias_m[3], given.phase_bias_m[3], atol=0.0005)

    # Bias plus wind-up must be the same with the provider's attitude as with ours.
    x, y, z = (
        SatelliteStateModel(products.antennas, Notices())
        .at(given.ephemeris, given.time)
        .body_axes[0]
    )
    theirs = [math.cos(0.5) * x + math.sin(0.5) * y, math.cos(0.5) * y - math.sin(0.5) * x, z]
    local, zenith = np.array([y, x, -z]), np.array([0.0, 0.0, 1.0])
    ours_cycles, theirs_cycles = (
        wind_up(np.array(axes), local, zenith, 0.0) for axes in ([x, y, z], theirs)
    )
    assert_allclose(
        received.phase_bias_m[0] + ours_cycles * WAVELENGTH_M[0],
        given.phase_bias_m[0] + theirs_cycles * WAVELENGTH_M[0],
        atol=0.0005,
    )
    receiver.feed(as_foreign(link.sender.encode(made(90))))
    restarted = receiver.at(START + HOUR).discontinuity != received.discontinuity
    assert restarted.nonzero()[0].tolist() == [1]


def test_the_store_knows_issue_zero_galileos_short_issue_and_gps_weeks(products):
    gps, galileo = (next(e for e in products.ephemerides if e.message == m) for m in (1019, 1046))
    store, sunday = EphemerisStore(), START // WEEK * WEEK
    store.add(replace(gps, issue=0, orbit_time=sunday - WEEK, clock_time=sunday - WEEK))
    store.add(replace(galileo, issue=0x301))
    assert not store.add(replace(galileo, issue=2, message=1045))
    assert store.with_iod(gps.satellite, 0, sunday - 30 * MINUTE).orbit_time == sunday
    assert store.with_iod(galileo.satellite, 1, galileo.orbit_time).issue == 0x301
    assert store.with_iod(galileo.satellite, 1, galileo.orbit_time + 12 * HOUR) is None


def test_names_tell_the_orbit_point():
    names = ["SSRA03IGS0", "ssrc00cne0", "a/HAS_SSRA00EUH0.rtcm3", "SSRC/CLK93", "CLASSRA"]
    antenna, centre = OrbitPoint
    assert list(map(orbit_point_of, names)) == [antenna, centre, antenna, None, None]
