"""What is written comes back, for drawn values. The profile in conftest.py fixes the seed."""

import gzip
import math
from dataclasses import replace
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pynmeagps import NMEAReader

from formats.rtcm import rtcm_parts as rtcm
from narrowlane.formats.igs.antex_writer import write_antex
from narrowlane.formats.igs.bias_writer import BiasWriter
from narrowlane.formats.igs.sinex_writer import write_coordinates
from narrowlane.formats.igs.sp3_writer import Sp3Writer
from narrowlane.formats.ntrip import http_codings as transfer
from narrowlane.formats.ntrip import replies
from narrowlane.formats.outputs import nmea
from narrowlane.formats.products import read_product
from narrowlane.formats.rinex.clock_writer import ClockWriter
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, read_ephemeris, write_ephemeris
from narrowlane.formats.rtcm.framing import Framer, frame
from narrowlane.formats.rtcm.site import updated_site, write_site
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Site
from narrowlane.gnss.products import Antenna, AntennaCatalogue, BiasTable, Calibration, Coordinate
from narrowlane.gnss.signals import signal_id
from narrowlane.gnss.time import MINUTE, SECOND, WEEK, from_calendar
from narrowlane.transport import ntrip_protocol as ntrip
from narrowlane.transport import ntrip_requests

few = settings(max_examples=20)

NOISE = st.integers(0, 2**32).map(np.random.default_rng)
CUTS = st.lists(st.integers(0, 1500), max_size=8)
TIMES = st.integers(0, 10**9).map(lambda seconds: from_calendar(2006, 2, 1) + seconds * SECOND)
SATELLITES = st.sets(
    st.sampled_from([*range(1, 33), *range(101, 137), *range(201, 264)]), min_size=1
).map(lambda chosen: np.array(sorted(chosen)))
WORDS = st.text("ABCXYZ0189._/-", min_size=1, max_size=15)
CODES = {"G": ("1C", "2W", "2L", "5Q"), "E": ("1C", "5Q", "7Q", "6C"), "C": ("2I", "6I", "1P")}
SIGNALS = [f"{s}{prn:02d} {code}" for s in CODES for prn in range(1, 33) for code in CODES[s]]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "file"


def pieces(data, cuts):
    bounds = sorted({0, len(data), *(cut % (len(data) + 1) for cut in cuts)})
    return [data[start:end] for start, end in pairwise(bounds)]


def earth_fixed_m(latitude_deg, longitude_deg, height_m):
    """On WGS 84, by the closed formula."""
    latitude, longitude, e2 = math.radians(latitude_deg), math.radians(longitude_deg), 6.69437999e-3
    normal_m = 6378137 / math.sqrt(1 - e2 * math.sin(latitude) ** 2)
    across_m = (normal_m + height_m) * math.cos(latitude)
    z_m = (normal_m * (1 - e2) + height_m) * math.sin(latitude)
    return across_m * math.cos(longitude), across_m * math.sin(longitude), z_m


PLACES = st.tuples(st.floats(-89.9, 89.9), st.floats(-179.9, 179.9), st.floats(-400, 9000))


@st.composite
def sites(draw):
    antenna = f"{draw(WORDS):16}{draw(st.sampled_from(['NONE', 'SCIS']))}"
    height_m = draw(st.integers(0, 65535)) / 10_000
    return Site("", draw(WORDS), antenna, (0.0, 0.0, height_m), earth_fixed_m(*draw(PLACES)))


@st.composite
def epoch_series(draw):
    signals = sorted(draw(st.sets(st.sampled_from(SIGNALS), min_size=1, max_size=80)))
    noise, start, size = draw(NOISE), draw(TIMES), len(signals)
    epochs = []
    for step in range(3):
        epoch = rtcm.made_up_epoch(30 * step, signals, start=start)
        lacks = noise.integers(0, 8, size)
        phase_cycles = epoch.phase_cycles + noise.uniform(-50, 50, size)
        epochs.append(
            replace(
                epoch,
                code_m=np.where(lacks == 0, np.nan, epoch.code_m + noise.uniform(-30, 30, size)),
                phase_cycles=np.where(lacks == 1, np.nan, phase_cycles),
                strength_db_hz=noise.uniform(1, 60, size),
                lost_lock=(noise.random(size) < 0.2) & (lacks != 1),
                half_cycle=(noise.random(size) < 0.2) & (lacks != 1),
            )
        )
    return epochs


@given(st.lists(st.tuples(st.binary(max_size=30), st.binary(max_size=1023)), max_size=5), CUTS)
def test_frames_are_found_after_any_bytes_in_any_pieces(pairs, cuts):
    framer, data = Framer(), b"".join(other + frame(payload) for other, payload in pairs)
    found = [each for piece in pieces(data, cuts) for each in framer.feed(piece)] + framer.flush()
    assert found == [payload for _, payload in pairs]
    assert framer.garbage_bytes == sum(len(other) for other, _ in pairs)


@few
@given(epoch_series())
def test_msm(sent):
    rtcm.compare_round_trip(sent, rtcm.decoded(rtcm.encoded(sent)))


@given(sites())
def test_station_messages(site):
    found, notices = Site(), Notices()
    for payload in write_site(site, notices):
        found = updated_site(found, payload)
    assert_allclose(found.position_m, site.position_m, rtol=0, atol=1e-4)
    assert replace(found, position_m=site.position_m) == site and not notices.take()


@given(st.sampled_from(sorted(EPHEMERIS_TYPES.keys() - {1020})), st.integers(1, 32), NOISE)
def test_ephemerides_come_back_bit_for_bit(number, prn, noise):
    fields = [(12, number), (4, 1 + prn % 10) if number == 1044 else (6, prn)]
    for name, width, unit in EPHEMERIS_TYPES[number].fields:
        end = WEEK // SECOND // unit if name in ("toe_s", "toc_s") else 2 ** abs(width)
        fields.append((abs(width), int(noise.integers(end)) if name else 0))
    payload = bits.join(fields)
    assert write_ephemeris(read_ephemeris(payload, rtcm.START)) == payload


@given(st.lists(st.binary(max_size=300), max_size=6), CUTS)
def test_chunks(parts, cuts):
    reader, data = transfer.Dechunker(), b"".join(map(transfer.chunk, parts)) + b"0\r\n\r\n"
    assert b"".join(map(reader.feed, pieces(data, cuts))) == b"".join(parts) and reader.ended


@given(st.binary(max_size=300).map(frame), CUTS)
def test_ntrip_replies(stream, cuts):
    zipped = ntrip.write_reply("200 OK", "Content-Encoding: gzip") + gzip.compress(stream)
    chunked = ntrip.write_stream_head(2) + b"".join(map(transfer.chunk, pieces(stream, cuts)))
    for reply in (ntrip.write_stream_head(1) + stream, chunked, zipped):
        reader = replies.ReplyReader()
        assert b"".join(map(reader.feed, pieces(reply, cuts))) == stream and reader.accepted


@given(WORDS.map(lambda word: f"M{word}1"), WORDS, st.text(max_size=30), st.sampled_from([1, 2]))
def test_ntrip_requests(mountpoint, user, password, version):
    head = ntrip.write_request("localhost:2101", mountpoint, (user, password), version)
    request = ntrip_requests.read_request(head)
    assert (request.mountpoint, request.version) == (mountpoint, version)
    assert (request.user, request.password) == (user.encode(), password.encode())


@given(PLACES, st.datetimes(datetime(2000, 1, 1), datetime(2070, 1, 1)))
def test_gga_reads_back_in_pynmeagps(place, utc):
    found = NMEAReader.parse(nmea.gga(earth_fixed_m(*place), utc))
    assert (found.lat, found.lon) == pytest.approx(place[:2], abs=2e-9)
    assert found.alt == pytest.approx(place[2], abs=6e-4)
    assert found.time == utc.time().replace(microsecond=utc.microsecond // 10_000 * 10_000)


@few
@given(epoch_series())
def test_rinex_observations(path, sent):
    write_observations(path, iter(sent))
    for found, epoch in zip(read_epochs(path), sent, strict=True):
        found, epoch = rtcm.ordered(found), rtcm.ordered(epoch)
        assert (found.time, found.site) == (epoch.time, epoch.site)
        for name, value in vars(epoch).items():
            if isinstance(value, np.ndarray):
                assert_allclose(getattr(found, name) * 1.0, value * 1.0, rtol=0, atol=5.1e-4)


@few
@given(TIMES, SATELLITES, NOISE)
def test_orbits_and_clocks(path, start, satellites, noise):
    position_m = noise.uniform(-4.3e7, 4.3e7, (2, satellites.size, 3))
    clock_s = noise.uniform(-1e-2, 1e-2, (2, satellites.size))
    with Sp3Writer("NLN", "IGS20", MINUTE, []) as orbits, ClockWriter("NLN") as clocks:
        for step in range(2):
            orbits.add(start + step * MINUTE, satellites, position_m[step], clock_s[step])
            clocks.add(start + step * MINUTE, satellites, clock_s[step])
        orbits.save(path)
        tables = read_product(path).orbits
        clocks.save(path)
    assert_allclose(tables[0].position_m, position_m, rtol=0, atol=5.1e-4)
    for table in (*tables, *read_product(path).clocks):
        assert table.times.tolist() == [start, start + MINUTE]
        assert_array_equal(table.satellites, satellites)
        assert_allclose(table.clock_s, clock_s, rtol=0, atol=5.1e-13)


@few
@given(TIMES, SATELLITES, NOISE)
def test_biases(path, start, satellites, noise):
    size = satellites.size
    table = BiasTable(
        source=path.name,
        agency="NLN",
        satellites=satellites,
        is_phase=noise.random(size) < 0.5,
        signals=np.full(size, signal_id("5X")),
        other_signals=np.full(size, -1),
        start=np.full(size, start),
        end=start + noise.integers(1, 5000, size) * MINUTE,
        value_m=noise.uniform(-300, 300, size),
        slope_m_s=np.zeros(size),
        sigma_m=noise.uniform(0, 1, size),
    )
    with BiasWriter("NLN") as writer:
        writer.add(table)
        writer.save(path)
    (found,) = read_product(path).biases
    for name in ("satellites", "is_phase", "signals", "start", "end"):
        assert_array_equal(getattr(found, name), getattr(table, name))
    assert_allclose([found.value_m, found.sigma_m], [table.value_m, table.sigma_m], 0, 2e-5)


@few
@given(WORDS, st.integers(2, 91), st.sampled_from([1, 3, 73]), NOISE)
def test_antennas(path, model, angles, azimuths, noise):
    given = Calibration(noise.uniform(-3, 3, 3), noise.uniform(-0.1, 0.1, (azimuths, angles)))
    antenna = Antenna(f"{model:16}NONE", np.radians(np.arange(angles)), {"E05": given})
    write_antex(path, AntennaCatalogue({antenna.name: antenna}, {}))
    found = read_product(path).antennas.receivers[antenna.name]
    assert_allclose(found.angles_rad, antenna.angles_rad)
    assert_allclose(found.calibrations["E05"].offset_m, given.offset_m, rtol=0, atol=5.1e-6)
    assert_allclose(found.calibrations["E05"].pattern_m, given.pattern_m, rtol=0, atol=5.1e-6)


@few
@given(st.text("ABYZ09", min_size=4, max_size=4), TIMES, PLACES, NOISE)
def test_coordinates(path, code, time, place, noise):
    given = Coordinate(time, np.array(earth_fixed_m(*place)), noise.normal(0, 1e-9, 3))
    write_coordinates(path, {code: given})
    found = read_product(path).coordinates[code]
    assert found.time == time
    assert_allclose(found.position_m, given.position_m, rtol=0, atol=1e-7)
    assert_allclose(found.velocity_m_s, given.velocity_m_s)
