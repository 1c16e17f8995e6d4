import math
from dataclasses import replace
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMMessage

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.capture import read_payloads, summarise
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, read_ephemeris, write_ephemeris
from narrowlane.formats.rtcm.framing import message_type
from narrowlane.formats.rtcm.ssr.messages import read_ssr, write_ssr
from narrowlane.formats.rtcm.ssr.records import (
    UNKNOWN_ISSUE,
    UPDATE_INTERVALS_S,
    Clock,
    Content,
    Orbit,
    PhaseBias,
    Phases,
    SolutionId,
    SsrMessage,
)
from narrowlane.formats.rtcm.ssr.supplement import (
    BandBias,
    Quality,
    Supplement,
    is_supplement,
    read_supplement,
    write_supplement,
)
from narrowlane.gnss.choices import OrbitPoint, SsrFormat
from narrowlane.gnss.time import SECOND, from_iso

LATEST = from_iso("2027-01-01")
TABLES = {
    Content.ORBIT: ["orbits"],
    Content.CLOCK: ["clocks"],
    Content.COMBINED: ["orbits", "clocks"],
    Content.HIGH_RATE_CLOCK: ["high_rate_m"],
    Content.CODE_BIAS: ["code_biases_m"],
    Content.PHASE_BIAS: ["phases"],
    Content.URA: ["ura_index"],
}


def signed(width, unit):
    return st.integers(-(2 ** (width - 1)), 2 ** (width - 1) - 1).map(lambda count: count * unit)


def below(limit):
    return st.integers(0, limit - 1)


VALUES = {
    "orbits": st.builds(
        Orbit,
        below(256),
        *[signed(22, 1e-4), signed(20, 4e-4), signed(20, 4e-4)],
        *[signed(21, 1e-6), signed(19, 4e-6), signed(19, 4e-6)],
    ),
    "clocks": st.builds(Clock, signed(22, 1e-4), signed(21, 1e-6), signed(27, 2e-8)),
    "high_rate_m": signed(22, 1e-4),
    "code_biases_m": st.dictionaries(below(32), signed(14, 0.01), max_size=4),
    "phases": st.builds(
        Phases,
        below(512).map(lambda count: count * (math.pi / 256)),
        signed(8, math.pi / 8192),
        st.lists(
            st.builds(PhaseBias, below(32), below(2), below(4), below(16), signed(20, 1e-4)),
            max_size=3,
        ).map(tuple),
    ),
    "ura_index": below(64),
}


@st.composite
def messages(draw, format, content):
    system = draw(st.sampled_from("GEC"))
    numbers = draw(st.lists(st.integers(1, 63), unique=True, max_size=3))
    satellites = [100 * "GEC".index(system) + number for number in numbers]
    flag = st.booleans().map
    return SsrMessage(
        format,
        system,
        content,
        draw(below(604_800)),
        draw(st.sampled_from(UPDATE_INTERVALS_S)),
        SolutionId(draw(below(16)), draw(below(65536)), draw(below(16))),
        draw(st.booleans()),
        draw(flag(lambda on: on and "orbits" in TABLES[content])),
        draw(flag(lambda on: on and content is Content.PHASE_BIAS)),
        draw(flag(lambda on: on and content is Content.PHASE_BIAS)),
        **{name: {each: draw(VALUES[name]) for each in satellites} for name in TABLES[content]},
    )


ANY_MESSAGE = st.one_of([messages(format, content) for format in SsrFormat for content in Content])


@pytest.mark.parametrize("format", SsrFormat)
@given(data=st.data())
def test_messages_survive_a_round_trip(format, data):
    for content in Content:
        message = data.draw(messages(format, content))
        assert [read_ssr(payload) for payload in write_ssr(message)] == [message]


@given(ANY_MESSAGE, st.integers(2, 60), st.binary(max_size=20))
def test_damage_raises_nothing_but_malformed(message, length, tail):
    (payload,) = write_ssr(message)
    if length < len(payload):
        with pytest.raises(MalformedError):
            read_ssr(payload[:length] if length > 2 or payload[0] != 0xFE else payload[:3])
    try:
        read_ssr(payload[:length] + tail)
    except MalformedError as error:
        assert str(error).startswith("it")


def example(format, system, content):
    satellite = 100 * "GEC".index(system) + 7
    values = {
        "orbits": Orbit(201, 1.2345, -2.5, 0.75, 0.000123, -0.0004, 0.0008),
        "clocks": Clock(-3.2101, 0.000456, 0.000002),
        "high_rate_m": -0.0123,
        "code_biases_m": {5: -12.34},
        "phases": Phases(math.pi * 1.5, -math.pi / 1024, (PhaseBias(5, 1, 2, 13, -0.4321),)),
        "ura_index": 19,
    }
    tables = {name: {satellite: values[name]} for name in TABLES[content]}
    return SsrMessage(format, system, content, 345_600, 5, SolutionId(3, 999, 2), **tables)


IN_PYRTCM = {
    "orbits": [201, 1234.5, -2500, 750, 0.123, -0.4, 0.8],
    "clocks": [-3210.1, 0.456, 0.002],
    "high_rate_m": [-12.3],
    "code_biases_m": [1, 5, -12.34],
    "phases": [1, 1.5, -1 / 1024, 5, 1, 2, 13, -0.4321],
    "ura_index": [19],
}
"""In the order of the fields, and in millimetres where pyrtcm uses those."""


@pytest.mark.parametrize("system", "GEC")
@pytest.mark.parametrize("format", SsrFormat)
def test_pyrtcm_decodes_our_values(format, system):
    # pyrtcm lacks RTCM's phase biases, and swaps two fields of IGS's orbits without clocks.
    left_out = Content.PHASE_BIAS if format is SsrFormat.RTCM else Content.ORBIT
    in_beidou_time = (format, system) == (SsrFormat.RTCM, "C")
    for content in [each for each in Content if each is not left_out]:
        (payload,) = write_ssr(example(format, system, content))
        fields = {k: v for k, v in vars(RTCMMessage(payload)).items() if "DF" in k}
        header = [value for name, value in fields.items() if "_" not in name]
        body = [value for name, value in fields.items() if "_" in name]
        expected = [value for name in TABLES[content] for value in IN_PYRTCM[name]]
        toe_modulo = [0] * (in_beidou_time and "orbits" in TABLES[content])
        assert body == pytest.approx([7, *toe_modulo, *expected]), content
        assert {345_600 - 14 * in_beidou_time, 999} <= set(header)


def test_a_long_message_is_split_and_a_large_value_refused():
    one = example(SsrFormat.RTCM, "C", Content.COMBINED)
    orbits, clocks = (dict.fromkeys(range(201, 264), t[207]) for t in (one.orbits, one.clocks))
    payloads = write_ssr(replace(one, orbits=orbits, clocks=clocks))
    parts = list(map(read_ssr, payloads))
    assert max(map(len, payloads)) <= 1023
    assert [part.more for part in parts] == [True, False]
    assert [each for part in parts for each in part.satellites] == list(orbits)
    for value_m in (210.0, math.nan):
        with pytest.raises(MalformedError, match="does not fit"):
            write_ssr(replace(one, clocks={207: Clock(value_m, 0, 0)}))


def captures(data):
    paths = sorted((data / "rtcm/ssr").rglob("*"))
    return [path for path in paths if path.suffix in (".rtcm3", ".rtcm", ".log")]


def test_every_capture_decodes(data):
    assert len(captures(data)) >= 9
    for path in captures(data):
        summary = summarise(path)
        assert summary["epochs"] and summary["satellites"] and summary["ssr"]["messages"], path
        assert summary["notices"] == [], path
    frame = summarise(data / "rtcm/ssr/pygpsdata-NTRIP-1300-1302.log")["ssr"]["frame"]
    assert frame == "ETRF2000(2015)"


def test_real_messages_are_written_back_bit_for_bit(data):
    """Except those that list one signal twice, where the first counts."""
    contents, drafts = set(), set()
    for path in captures(data):
        for payload in islice(read_payloads(path), 40):
            if not (message := read_ssr(payload)):
                continue
            if UNKNOWN_ISSUE in [orbit.issue for orbit in message.orbits.values()]:
                drafts.add(path.name)
                continue
            if message_type(payload) == 1059 and "03IGS" in path.name:
                listed = vars(RTCMMessage(payload))
                assert (listed["DF380_01_01"], listed["DF380_01_08"]) == (0, 0)
                assert message.code_biases_m[1][0] == pytest.approx(listed["DF383_01_01"])
                continue
            contents.add(message.content)
            after_version = 2 * (message.format is SsrFormat.IGS)
            assert write_ssr(message)[0][after_version:] == payload[after_version:], path
    assert len(contents) == 5
    assert drafts == {"clk.rtcm"}


def test_real_ephemerides_are_written_back(data):
    numbers = set()
    for payload in read_payloads(data / "rtcm/ntrip/RTCM3EPH01.dat"):
        if message_type(payload) in EPHEMERIS_TYPES:
            ephemeris = read_ephemeris(payload, LATEST)
            written = write_ephemeris(ephemeris)
            assert read_ephemeris(written, LATEST) == ephemeris
            assert len(written) == len(payload)
            # LNAV's flags about L2 and the fit interval are not kept, nor GLONASS's flags and ages.
            kept = {1019: slice(5, -1), 1020: slice(6, 27), 1044: slice(55)}
            same = kept.get(ephemeris.message, slice(None))
            assert written[same] == payload[same]
            numbers.add(ephemeris.message)
    assert numbers == set(EPHEMERIS_TYPES)


def test_a_decoder_hands_over_each_ephemeris_once(data):
    stream, decoder = (data / "rtcm/ntrip/RTCM3EPH01.dat").read_bytes(), StreamDecoder(LATEST)
    decoder.feed(stream)
    learned = decoder.take_ephemerides()
    assert len(set(learned)) == len(learned) and set(decoder.ephemerides.values()) <= set(learned)
    for ephemeris in list(decoder.ephemerides.values()):
        decoder.take(write_ephemeris(ephemeris))
    assert decoder.take_ephemerides() == []


def test_the_supplement_keeps_its_layout_and_names_a_newer_version():
    quality = Quality(2**32 - 1, -0.5, (0.0, 0.125, 0.25, 0.5, 1.0), (BandBias(4, -2.0, 0.25),))
    qualities = dict.fromkeys(range(101, 164), quality)
    whole = Supplement(10**9 * SECOND, False, OrbitPoint.ANTENNA, True, "IGS20", qualities)
    payloads = write_supplement(whole)
    assert max(map(len, payloads)) <= 1023
    assert {
        k: v for each in payloads for k, v in read_supplement(each).qualities.items()
    } == qualities
    (closing,) = write_supplement(replace(whole, closes=True, qualities={}))
    assert closing == bytes.fromhex("04e4e4c4e1 3b9aca00 e5") + b"IGS20\0"
    assert is_supplement(closing) and not is_supplement(closing[:2] + bytes(9))
    with pytest.raises(MalformedError, match="newer Narrowlane"):
        read_supplement(closing[:4] + b"\xe2" + closing[5:])
