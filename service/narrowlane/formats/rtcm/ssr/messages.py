"""SSR messages of the processed systems: IGS SSR 1.00 (4076), and RTCM 10403.3 with drafts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.framing import message_type
from narrowlane.formats.rtcm.glonass import glonass_lead, nearest_glonass_time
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
    counts_glonass_time,
)
from narrowlane.formats.rtcm.tables import satellite_of
from narrowlane.formats.rtcm.weeks import nearest_time
from narrowlane.gnss.choices import SsrFormat
from narrowlane.gnss.satellites import Satellite
from narrowlane.gnss.systems import CONSTELLATIONS, PER_SYSTEM
from narrowlane.gnss.time import DAY, SECOND, WEEK, GpsTime

IGS_MESSAGE, FRAME_MESSAGE = 4076, 1302
SSR_TYPES = frozenset([*range(1057, 1069), *range(1240, 1271), IGS_MESSAGE])
"""With those of other systems and the ionosphere, which are not read."""

_IGS_VERSION = 1
_WEEK_S = 604_800
_MOST_BITS = 8 * 1023 - 88
"""Of one message, after its header."""

_ScaledFields = Sequence[tuple[int, float]]
"""Widths and units. A negative width is signed."""
_Fields = list[tuple[int, int]]

_ORBIT: _ScaledFields = [
    (-22, 1e-4),
    (-20, 4e-4),
    (-20, 4e-4),
    (-21, 1e-6),
    (-19, 4e-6),
    (-19, 4e-6),
]
_CLOCK: _ScaledFields = [(-22, 1e-4), (-21, 1e-6), (-27, 2e-8)]
_HIGH_RATE: _ScaledFields = [(-22, 1e-4)]
_CODE_BIAS: _ScaledFields = [(5, 1), (-14, 0.01)]
_YAW: _ScaledFields = [(9, math.pi / 256), (-8, math.pi / 8192)]
_PHASE_BIAS: _ScaledFields = [(5, 1), (1, 1), (2, 1), (4, 1), (-20, 1e-4)]

LARGEST_OFFSET_M, LARGEST_RATE_M_S = 209.7, 1.048
LARGEST_CODE_BIAS_M, LARGEST_PHASE_BIAS_M = 81.9, 52.4
LARGEST_YAW_RATE_RAD_S = 127 * math.pi / 8192

_WITH_ORBIT, _WITH_CLOCK = (Content.ORBIT, Content.COMBINED), (Content.CLOCK, Content.COMBINED)
_RTCM_ORDER = ("ORBIT", "CLOCK", "CODE_BIAS", "COMBINED", "URA", "HIGH_RATE_CLOCK")


def _message_numbers() -> dict[tuple[SsrFormat, str, Content], int]:
    numbers = {}
    for letter, system in CONSTELLATIONS.items():
        for subtype, content in enumerate(Content, system.ssr.igs_orbit_subtype):
            numbers[SsrFormat.IGS, letter, content] = subtype
        for number, name in enumerate(_RTCM_ORDER, system.ssr.rtcm_orbit_message):
            numbers[SsrFormat.RTCM, letter, Content[name]] = number
        numbers[SsrFormat.RTCM, letter, Content.PHASE_BIAS] = system.ssr.rtcm_phase_bias_message
    return numbers


_NUMBERS = _message_numbers()
"""The message number, or for IGS the subtype."""
_KINDS = {number: kind for kind, number in _NUMBERS.items()}


def read_ssr(payload: bytes) -> SsrMessage | None:
    """Decode an SSR message, or return None for any other type. It may raise MalformedError."""
    if message_type(payload) not in SSR_TYPES:
        return None
    reader = bits.Reader(payload)
    number, version = reader.take(12), _IGS_VERSION
    if number == IGS_MESSAGE:
        version, number = reader.take(3), reader.take(8)
    if number not in _KINDS:
        return None
    message = _read_header(reader, *_KINDS[number])
    count_width, satellite_width = _satellite_widths(message)
    count = reader.take(count_width)
    checksummed = _has_checksums(message, count, reader.left)
    for _ in range(count):
        prn = reader.take(satellite_width)
        if prn == 0 and not CONSTELLATIONS[message.system].ssr.zero_means_64:
            raise bits.MalformedError("it names no satellite")
        _read_satellite(reader, message, satellite_of(message.system, prn or 64), checksummed)
    # Real streams send this layout under other version numbers too.
    if version != _IGS_VERSION and reader.left >= 8:
        raise bits.MalformedError(f"its layout, of IGS SSR version {version}, is not known")
    return message


def write_ssr(message: SsrMessage) -> list[bytes]:
    """Encode as many payloads as are needed, or raise MalformedError if a value does not fit."""
    groups: list[list[_Fields]] = [[]]
    used, count_width = 0, _satellite_widths(message)[0]
    for satellite in message.satellites:
        fields = list(_satellite_fields(message, satellite))
        size = sum(abs(width) for width, _ in fields)
        if used + size > _MOST_BITS or len(groups[-1]) == 2**count_width - 1:
            groups.append([])
            used = 0
        groups[-1].append(fields)
        used += size
    return [
        bits.join(
            [
                *_header_fields(message, message.more or group is not groups[-1]),
                (count_width, len(group)),
                *(field for fields in group for field in fields),
            ]
        )
        for group in groups
    ]


def read_frame_name(payload: bytes) -> str:
    """Return the name of the reference frame in message 1302."""
    reader = bits.Reader(payload)
    reader.take(12)
    letters = [chr(reader.take(8)) for _ in range(reader.take(5))]
    return "".join(each for each in letters if each.isascii() and each.isprintable()).strip()


def epoch_second(format: SsrFormat, system: str, time: GpsTime) -> int:
    """Give the `second_of_week` of a system's messages at a time."""
    if counts_glonass_time(format, system):
        return (time + glonass_lead(time)) % DAY // SECOND
    return time % WEEK // SECOND


def epoch_near(message: SsrMessage, near: GpsTime) -> GpsTime:
    """Give a message's epoch, which must be within half a day of `near`."""
    nearest = nearest_glonass_time if message.has_glonass_time else nearest_time
    return nearest(message.second_of_week * SECOND, near)


def _time_width(format: SsrFormat, system: str) -> int:
    return 17 if counts_glonass_time(format, system) else 20


def _satellite_widths(message: SsrMessage) -> tuple[int, int]:
    """Return the widths of the count of satellites and of a satellite's number."""
    if message.format is SsrFormat.IGS:
        return 6, 6
    numbers = CONSTELLATIONS[message.system].ssr
    return numbers.rtcm_count_bits, numbers.rtcm_satellite_bits


def _lag_s(format: SsrFormat, system: str) -> int:
    """RTCM gives BeiDou's epochs in BeiDou time, and IGS in GPS time."""
    return CONSTELLATIONS[system].time_lag // SECOND if format is SsrFormat.RTCM else 0


def _issue_widths(message: SsrMessage) -> tuple[int, int]:
    """Return the widths of the toe field and of the IOD field."""
    if message.format is SsrFormat.IGS:
        return 0, 8
    numbers = CONSTELLATIONS[message.system].ssr
    return numbers.rtcm_toe_bits, numbers.rtcm_iod_bits


def _has_checksums(message: SsrMessage, count: int, bits_left: int) -> bool:
    """Tell by its length whether a message is of the early BeiDou draft, with a 24-bit IOD."""
    if message.content not in _WITH_ORBIT or not _issue_widths(message)[0]:
        return False
    return bits_left >= count * (161 + 70 * (message.content is Content.COMBINED))


def _read_header(
    reader: bits.Reader, format: SsrFormat, system: str, content: Content
) -> SsrMessage:
    second, interval, more = (
        reader.take(_time_width(format, system)),
        reader.take(4),
        reader.take(1),
    )
    if second >= _WEEK_S:
        raise bits.MalformedError("its time lies beyond the week")
    datum_width = int(content in _WITH_ORBIT)
    regional = reader.take(datum_width * (format is SsrFormat.RTCM))
    solution = SolutionId(reader.take(4), reader.take(16), reader.take(4))
    regional |= reader.take(datum_width * (format is SsrFormat.IGS))
    second = (second + _lag_s(format, system)) % _WEEK_S
    interval_s = UPDATE_INTERVALS_S[interval]
    message = SsrMessage(
        format, system, content, second, interval_s, solution, bool(more), bool(regional)
    )
    if content is not Content.PHASE_BIAS:
        return message
    dispersive, wide_lane = bool(reader.take(1)), bool(reader.take(1))
    return replace(message, dispersive_consistent=dispersive, wide_lane_consistent=wide_lane)


def _header_fields(message: SsrMessage, more: bool) -> Iterator[tuple[int, int]]:
    number = _NUMBERS[message.format, message.system, message.content]
    is_igs, datum_width = message.format is SsrFormat.IGS, int(message.content in _WITH_ORBIT)
    yield from [(12, IGS_MESSAGE), (3, _IGS_VERSION), (8, number)] if is_igs else [(12, number)]
    second = (message.second_of_week - _lag_s(message.format, message.system)) % _WEEK_S
    yield _time_width(message.format, message.system), second
    yield from [(4, UPDATE_INTERVALS_S.index(message.interval_s)), (1, more)]
    yield datum_width * (not is_igs), message.regional
    yield from zip((4, 16, 4), message.solution, strict=True)
    yield datum_width * is_igs, message.regional
    if message.content is Content.PHASE_BIAS:
        yield from [(1, message.dispersive_consistent), (1, message.wide_lane_consistent)]


def _read_satellite(
    reader: bits.Reader, message: SsrMessage, satellite: Satellite, checksummed: bool
) -> None:
    take, content = reader.take, message.content

    def values(layout: _ScaledFields) -> list[float]:
        return [take(width) * unit for width, unit in layout]

    if content in _WITH_ORBIT:
        toe, issue = map(take, _issue_widths(message))
        if toe:
            message.toe_s[satellite] = 8 * toe
        take(16 * checksummed)
        message.orbits[satellite] = Orbit(UNKNOWN_ISSUE if checksummed else issue, *values(_ORBIT))
    if content in _WITH_CLOCK:
        message.clocks[satellite] = Clock(*values(_CLOCK))
    elif content is Content.HIGH_RATE_CLOCK:
        (message.high_rate_m[satellite],) = values(_HIGH_RATE)
    elif content is Content.URA:
        message.ura_index[satellite] = take(6)
    elif content is Content.CODE_BIAS:
        biases_m = message.code_biases_m[satellite] = {}
        for signal, bias_m in [values(_CODE_BIAS) for _ in range(take(5))]:
            # The IGS combination lists a further signal under C1C's number, after C1C itself.
            biases_m.setdefault(int(signal), bias_m)
    elif content is Content.PHASE_BIAS:
        count, (yaw_rad, rate_rad_s) = take(5), values(_YAW)
        biases = tuple(PhaseBias._make(values(_PHASE_BIAS)) for _ in range(count))
        message.phases[satellite] = Phases(yaw_rad, rate_rad_s, biases)


def _satellite_fields(message: SsrMessage, satellite: Satellite) -> Iterator[tuple[int, int]]:
    content = message.content

    def fields(layout: _ScaledFields, values: Sequence[float]) -> _Fields:
        pairs = zip(layout, values, strict=True)
        return [(size, bits.counted(content, value, size, unit)) for (size, unit), value in pairs]

    width = _satellite_widths(message)[1]
    yield width, bits.counted("satellite number", satellite % PER_SYSTEM, width, 1)
    if content in _WITH_ORBIT:
        orbit = message.orbits[satellite]
        toe = message.toe_s.get(satellite, 0) // 8
        yield from zip(_issue_widths(message), (toe, orbit.issue), strict=True)
        yield from fields(_ORBIT, orbit[1:])
    if content in _WITH_CLOCK:
        yield from fields(_CLOCK, message.clocks[satellite])
    elif content is Content.HIGH_RATE_CLOCK:
        yield from fields(_HIGH_RATE, [message.high_rate_m[satellite]])
    elif content is Content.URA:
        yield 6, message.ura_index[satellite]
    elif content is Content.CODE_BIAS:
        yield 5, len(message.code_biases_m[satellite])
        for pair in message.code_biases_m[satellite].items():
            yield from fields(_CODE_BIAS, pair)
    elif content is Content.PHASE_BIAS:
        phases = message.phases[satellite]
        yield 5, len(phases.biases)
        yield _YAW[0][0], round(phases.yaw_rad / _YAW[0][1])  # Whole turns drop out.
        yield from fields(_YAW[1:], [phases.yaw_rate_rad_s])
        for bias in phases.biases:
            yield from fields(_PHASE_BIAS, bias)
