"""Broadcast ephemerides.

The messages are 1019 (GPS), 1020 (GLONASS), 1042 (BeiDou), 1044 (QZSS), and 1045 and 1046 (Galileo
F/NAV and I/NAV).
"""

import math
from typing import Any, NamedTuple

from narrowlane.formats.rtcm import bits, glonass
from narrowlane.formats.rtcm.tables import satellite_of
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.systems import CONSTELLATIONS, PER_SYSTEM
from narrowlane.gnss.time import BEIDOU_LAG, SECOND, WEEK, GpsTime

_Fields = list[tuple[str, int, float]]
"""Name, width and unit. A negative width is signed; a nameless field is passed over."""

_ANGLE, _RATE = math.pi * 2.0**-31, math.pi * 2.0**-43


def _orbit(width: int, radius_m: float, angle_rad: float, toe: tuple[int, float]) -> _Fields:
    """The systems differ only in their harmonic terms and their reference time."""
    return [
        ("crs_m", width, radius_m),
        ("delta_n_rad_s", -16, _RATE),
        ("m0_rad", -32, _ANGLE),
        ("cuc_rad", width, angle_rad),
        ("eccentricity", 32, 2.0**-33),
        ("cus_rad", width, angle_rad),
        ("root_a_m", 32, 2.0**-19),
        ("toe_s", *toe),
        ("cic_rad", width, angle_rad),
        ("node_rad", -32, _ANGLE),
        ("cis_rad", width, angle_rad),
        ("inclination_rad", -32, _ANGLE),
        ("crc_m", width, radius_m),
        ("perigee_rad", -32, _ANGLE),
        ("node_rate_rad_s", -24, _RATE),
    ]


def _clock(toc: tuple[int, float], *terms: tuple[int, int]) -> _Fields:
    names = ("af2_s_s2", "af1_s_s", "af0_s")
    scaled = [(name, -width, 2.0**power) for name, (width, power) in zip(names, terms, strict=True)]
    return [("toc_s", *toc), *scaled]


_IDOT = ("inclination_rate_rad_s", -14, _RATE)
_GPS: _Fields = [
    *[("week", 10, 1), ("accuracy_index", 4, 1), ("", 2, 0), _IDOT, ("issue", 8, 1)],
    *_clock((16, 16), (8, -55), (16, -43), (22, -31)),
    ("clock_issue", 10, 1),
    *_orbit(-16, 2.0**-5, 2.0**-29, (16, 16)),
    *[("group_delay_s", -8, 2.0**-31), ("health_bits", 6, 1), ("", 2, 0)],
]
_QZSS: _Fields = [
    *_clock((16, 16), (8, -55), (16, -43), (22, -31)),
    ("issue", 8, 1),
    *_orbit(-16, 2.0**-5, 2.0**-29, (16, 16)),
    *[_IDOT, ("", 2, 0), ("week", 10, 1), ("accuracy_index", 4, 1), ("health_bits", 6, 1)],
    *[("group_delay_s", -8, 2.0**-31), ("clock_issue", 10, 1), ("", 1, 0)],
]
_BEIDOU: _Fields = [
    *[("week", 13, 1), ("accuracy_index", 4, 1), _IDOT, ("issue", 5, 1)],
    *_clock((17, 8), (11, -66), (22, -50), (24, -33)),
    ("clock_issue", 5, 1),
    *_orbit(-18, 2.0**-6, 2.0**-31, (17, 8)),
    *[("group_delay_s", -10, 1e-10), ("second_group_delay_s", -10, 1e-10), ("health_bits", 1, 1)],
]
_GALILEO: _Fields = [
    *[("week", 12, 1), ("issue", 10, 1), ("accuracy_index", 8, 1), _IDOT],
    *_clock((14, 60), (6, -59), (21, -46), (31, -34)),
    *_orbit(-16, 2.0**-5, 2.0**-29, (14, 60)),
    ("group_delay_s", -10, 2.0**-32),
]
_FNAV: _Fields = [("health_bits", 3, 1), ("", 7, 0)]
_INAV: _Fields = [("second_group_delay_s", -10, 2.0**-32), ("health_bits", 6, 1), ("", 2, 0)]


class _EphemerisType(NamedTuple):
    system: str
    origin: GpsTime
    fields: _Fields
    week_cycle: int = 0
    """The week number starts again after so many weeks, if that happens within decades."""
    satellite_bits: int = 6


EPHEMERIS_TYPES = {
    1019: _EphemerisType("G", 0, _GPS, week_cycle=1024),
    1020: _EphemerisType("R", 0, []),
    1042: _EphemerisType("C", 1356 * WEEK + BEIDOU_LAG, _BEIDOU),
    1044: _EphemerisType("J", 0, _QZSS, week_cycle=1024, satellite_bits=4),
    1045: _EphemerisType("E", 1024 * WEEK, _GALILEO + _FNAV),
    1046: _EphemerisType("E", 1024 * WEEK, _GALILEO + _INAV),
}


def ephemeris_key(payload: bytes) -> tuple[int, int]:
    """Give an ephemeris message's number and that of its satellite."""
    number = bits.field(payload, 0, 12)
    return number, bits.field(payload, 12, EPHEMERIS_TYPES[number].satellite_bits)


def read_ephemeris(
    payload: bytes, latest: GpsTime, near: GpsTime | None = None
) -> BroadcastEphemeris:
    """Decode a message. GPS weeks repeat, so take the last cycle that begins by `latest`.

    A GLONASS message may give as little as the time of day, and is then dated by `near`.
    """
    reader = bits.Reader(payload)
    if (number := reader.take(12)) == glonass.EPHEMERIS_MESSAGE:
        return glonass.read_glonass_ephemeris(payload, latest if near is None else near)
    kind = EPHEMERIS_TYPES[number]
    if (prn := reader.take(kind.satellite_bits)) == 0:
        raise bits.MalformedError("it names no satellite")
    values: dict[str, Any] = {name: reader.take(width) * unit for name, width, unit in kind.fields}
    values.pop("", None)
    week = kind.origin + values.pop("week") * WEEK
    if cycle := kind.week_cycle * WEEK:
        week += (latest - week) // cycle * cycle
    toe, toc = values.pop("toe_s") * SECOND, values.pop("toc_s") * SECOND
    return BroadcastEphemeris(
        message=number,
        satellite=satellite_of(kind.system, prn),
        healthy=values["health_bits"] & CONSTELLATIONS[kind.system].navigation.health_mask == 0,
        orbit_time=week + toe,
        clock_time=week + toc + round((toe - toc) / WEEK) * WEEK,
        **values,
    )


def write_ephemeris(ephemeris: BroadcastEphemeris) -> bytes:
    """Return the payload, or raise MalformedError if a value does not fit its field."""
    if ephemeris.glonass:
        return glonass.write_glonass_ephemeris(ephemeris, ephemeris.glonass)
    kind, mask = EPHEMERIS_TYPES[ephemeris.message], ephemeris.constellation.navigation.health_mask
    week, toe = divmod(ephemeris.orbit_time - kind.origin, WEEK)
    values = vars(ephemeris) | {
        "": 0,
        "week": week % kind.week_cycle if kind.week_cycle else week,
        "toe_s": toe / SECOND,
        "toc_s": (ephemeris.clock_time - kind.origin) % WEEK / SECOND,
        "health_bits": ephemeris.health_bits or (0 if ephemeris.healthy else mask & -mask),
    }
    prn = bits.counted("satellite number", ephemeris.satellite % PER_SYSTEM, kind.satellite_bits, 1)
    fields = [(12, ephemeris.message), (kind.satellite_bits, prn)]
    for name, width, unit in kind.fields:
        checked_width = -40 if unit == _ANGLE else width  # An angle's whole turns drop out.
        fields.append((width, bits.counted(name, values[name], checked_width, unit or 1)))
    return bits.join(fields)
