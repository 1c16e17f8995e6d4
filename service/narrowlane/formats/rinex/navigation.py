"""RINEX 2, 3 and 4 navigation files.

They give LNAV of GPS and QZSS, Galileo I/NAV and F/NAV, BeiDou D1 and D2, and GLONASS FDMA.
"""

import logging
import math
import re
from bisect import bisect_left
from typing import Any

import numpy as np

from narrowlane.formats.igs.product_lines import ProductLines
from narrowlane.formats.rtcm.glonass import interval_of
from narrowlane.formats.rtcm.weeks import nearest_time
from narrowlane.formats.text import limits
from narrowlane.formats.text.dates import calendar_time, to_gps_time
from narrowlane.formats.text.lines import Lines
from narrowlane.gnss.broadcast import (
    GALILEO_FNAV,
    BroadcastEphemeris,
    GlonassState,
)
from narrowlane.gnss.channels import CHANNELS, is_glonass
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.satellites import satellite_id, system_letter
from narrowlane.gnss.systems import CONSTELLATIONS, GLONASS, PROCESSED_SYSTEMS
from narrowlane.gnss.time import HOUR, SECOND, WEEK, GpsTime

log = logging.getLogger(__name__)

_ROWS, _GLONASS_ROWS, _FIELD_WIDTH = 8, 4, 19
_VERSION_2_SYSTEMS = {"N": "G", "E": "E", "G": "R", "J": "J"}
"""The key is the letter of the file's type."""
_FIRST_LABEL, _LABEL_COLUMN = re.compile(rb"RINEX VERSION */ *TYPE"), 60
_LEFT_OUT = "it is left out"
_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
_NAMES = (
    *("", "af0_s", "af1_s_s", "af2_s_s2"),
    *("", "crs_m", "delta_n_rad_s", "m0_rad"),
    *("cuc_rad", "eccentricity", "cus_rad", "root_a_m"),
    *("", "cic_rad", "node_rad", "cis_rad"),
    *("inclination_rad", "crc_m", "perigee_rad", "node_rate_rad_s"),
    "inclination_rate_rad_s",
)
"""The record's numbers, four to a line."""
_ISSUE, _TOE, _SOURCES, _ACCURACY, _HEALTH, _DELAY, _SECOND_DELAY, _AODC = (
    4,
    12,
    21,
    24,
    25,
    26,
    27,
    29,
)
_TRANSMITTED = 28
_FNAV_SOURCE = 0b10
_URA_LIMITS_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144)
_SISA_LIMITS_M = np.interp(np.arange(126), [0, 50, 75, 100, 125], [0, 0.5, 1, 2, 6]).tolist()
_NO_SISA = 255


def read_navigation(lines: Lines) -> list[BroadcastEphemeris]:
    """Read the ephemerides of the processed systems, and pass over the rest.

    A damaged ephemeris is left out with a warning. Joined files are read each by its own header.
    """
    labels = [found.start() for found in _FIRST_LABEL.finditer(lines.text)][1:]
    if len(labels) >= limits.JOINED_FILES:
        raise InputError(
            f"{lines.path}: joins more files than the limit of {limits.JOINED_FILES:,}"
        )
    starts = [max(lines.text.rfind(b"\n", 0, at) + 1, at - _LABEL_COLUMN) for at in labels]
    found = []
    for start, end in zip([0, *starts], [*starts, None], strict=True):
        part = ProductLines(lines, start, end)
        found += _read_part(part)
        part.report()
    return found


def _read_part(lines: ProductLines) -> list[BroadcastEphemeris]:
    with lines.reading(lines.find(rb"\S") or 0, "the version") as line:
        version, letter = int(float(line[:9])), line[20:40].strip()[:1].upper()
    header_end = lines.find(rb"(?i)END OF HEADER")
    if header_end is None:
        raise lines.error(len(lines) - 1, "the header does not end")
    if version < 3 and letter not in _VERSION_2_SYSTEMS:
        return []
    system = "" if version >= 3 else _VERSION_2_SYSTEMS[letter]
    starts = _record_starts(lines, header_end + 1, version, system)
    sizes = np.array([_rows_of(system or lines[row][0]) for row in starts], np.int64)
    # A shorter record repeats its last line, so that all have the same shape.
    down = np.minimum(np.arange(_ROWS), sizes[:, None] - 1)
    rows = (np.array(starts, np.int64)[:, None] + down).ravel()
    indent = 3 if version < 3 else 4
    numbers, sound = np.full((rows.size, 4), np.nan), np.ones((rows.size, 4), np.bool_)
    for column in range(4):
        chosen = (np.arange(rows.size) % _ROWS > 0) | (column > 0)
        numbers[chosen, column], sound[chosen, column] = lines.try_numbers(
            rows[chosen], indent + column * _FIELD_WIDTH, _FIELD_WIDTH
        )
    found = []
    damaged = {int(at) // _ROWS: int(rows[at]) for at in np.nonzero(~sound)[0]}
    read = 0
    for index, values in enumerate(numbers.reshape(-1, 4 * _ROWS).tolist()):
        with (
            lines.skipping("this ephemeris"),
            lines.reading(starts[index], "this ephemeris") as line,
        ):
            if index in damaged:
                raise lines.error(damaged[index], "not a number")
            ephemeris, read = _ephemeris((system + line)[:23], values), read + 1
            if ephemeris.has_orbit:
                found.append(ephemeris)
            else:
                place = lines.place(starts[index])
                log.warning("%s: this ephemeris describes no orbit, and is skipped", place)
    if starts and not read:
        raise lines.missing("an ephemeris")
    return found


def _rows_of(system: str) -> int:
    """RINEX 3.05 gave GLONASS a fifth line, which is not needed."""
    return _GLONASS_ROWS if system == GLONASS.letter else _ROWS


def _record_starts(lines: ProductLines, first: int, version: int, system: str) -> list[int]:
    rows = np.arange(first, len(lines))
    heads = lines.letters(rows, 0, 2)
    opening: list[int] = rows[heads != b"  "].tolist()
    starts = []
    for row, following in zip(opening, [*opening[1:], len(lines)], strict=False):
        if version >= 3 and lines[row][0] not in PROCESSED_SYSTEMS:
            continue
        if version >= 4:
            words = lines[row - 1].split()
            if words[:2] != [">", "EPH"] or words[-1] not in _MESSAGES:
                continue
        is_last, size = following == len(lines), _rows_of(system or lines[row][0])
        cut_short = lines.open_ended and row + size == len(lines) and _ends_in_a_field(lines)
        if is_last and (following - row < size or cut_short):
            lines.warn_cut_off(row)
        elif following - row < size:
            lines.note(lines.error(row, f"this ephemeris has fewer than {size} lines"), _LEFT_OUT)
        elif following - row > size and _is_shifted(lines, row, size):
            lines.note(lines.error(row, "this ephemeris has an empty line within it"), _LEFT_OUT)
        else:
            starts.append(row)
    return starts


def _is_shifted(lines: Lines, start: int, size: int) -> bool:
    filled = [bool(lines[row].strip()) for row in range(start, start + size + 1)]
    return filled[-1] and not all(filled)


def _ends_in_a_field(lines: Lines) -> bool:
    return len(lines[len(lines) - 1].rstrip()) % _FIELD_WIDTH not in (3, 4)


def _ephemeris(opening: str, values: list[float]) -> BroadcastEphemeris:
    """Build an ephemeris, or raise ValueError. Files count weeks variously, so toc gives it."""
    satellite = satellite_id(opening[:3])
    system, words = system_letter(satellite), opening[3:].split()
    toc = calendar_time(words)
    if is_glonass(satellite):
        return _glonass_ephemeris(satellite, to_gps_time(toc, "UTC"), values)
    elements: dict[str, Any] = {n: value for n, value in zip(_NAMES, values, strict=False) if n}
    if any(map(math.isnan, elements.values())):
        raise ValueError("an element is blank")
    given = [0.0 if math.isnan(value) else value for value in values]
    constellation = CONSTELLATIONS[system]
    elements |= {"message": constellation.navigation.rtcm_message} | _OWN_FIELDS[system](given)
    return BroadcastEphemeris(
        satellite=satellite,
        issue=int(values[_ISSUE]),
        healthy=int(given[_HEALTH]) & constellation.navigation.health_mask == 0,
        orbit_time=nearest_time(int(values[_TOE]) * SECOND, toc) + constellation.time_lag,
        clock_time=toc + constellation.time_lag,
        group_delay_s=given[_DELAY],
        transmitted=_transmitted(values[_TRANSMITTED], toc, constellation.time_lag),
        **elements,
    )


def _glonass_ephemeris(satellite: int, time: GpsTime, values: list[float]) -> BroadcastEphemeris:
    """Each axis has a line in kilometres. Their last fields are health, channel and age."""
    if not all(map(math.isfinite, values[1:3] + values[4:15])):
        raise ValueError("a field is blank")
    vectors = [(1e3 * values[at], 1e3 * values[at + 4], 1e3 * values[at + 8]) for at in (4, 5, 6)]
    # Some writers give a negative channel as an unsigned byte.
    channel = int(values[11]) - 256 * (values[11] > 128)
    if channel not in CHANNELS:
        raise ValueError("not a channel")
    health, state = int(values[7] != 0), GlonassState(channel, *vectors)
    clock = values[1], values[2]
    return BroadcastEphemeris.of_glonass(satellite, interval_of(time), health, time, clock, state)


def _transmitted(second: float, toc: GpsTime, time_lag: int) -> GpsTime | None:
    """Writers that do not know the time of transmission give 0.9999e9, zero or nothing."""
    if not 0 < abs(second) < 2 * WEEK / SECOND:
        return None
    time = nearest_time(int(second) * SECOND % WEEK, toc)
    return time + time_lag if abs(time - toc) <= 4 * HOUR else None


def _lnav_fields(given: list[float]) -> dict[str, Any]:
    """LNAV has its IODC where the others have a second group delay."""
    return {
        "clock_issue": int(given[_SECOND_DELAY]),
        "accuracy_index": _ura_index(given[_ACCURACY]),
        "health_bits": int(given[_HEALTH]),
    }


def _galileo_fields(given: list[float]) -> dict[str, Any]:
    is_fnav = int(given[_SOURCES]) & _FNAV_SOURCE > 0
    return {
        "accuracy_index": _sisa_index(given[_ACCURACY]),
        "health_bits": _galileo_health(int(given[_HEALTH]), is_fnav),
    } | ({"message": GALILEO_FNAV} if is_fnav else {"second_group_delay_s": given[_SECOND_DELAY]})


def _beidou_fields(given: list[float]) -> dict[str, Any]:
    return {
        "second_group_delay_s": given[_SECOND_DELAY],
        "clock_issue": int(given[_AODC]),
        "accuracy_index": _ura_index(given[_ACCURACY]),
        "health_bits": int(given[_HEALTH]),
    }


_OWN_FIELDS = {"G": _lnav_fields, "E": _galileo_fields, "C": _beidou_fields, "J": _lnav_fields}
"""These read the fields in which the systems' records differ."""


def _ura_index(accuracy_m: float) -> int:
    return bisect_left(_URA_LIMITS_M, accuracy_m - 1e-6)


def _sisa_index(accuracy_m: float) -> int:
    index = bisect_left(_SISA_LIMITS_M, accuracy_m - 1e-6)
    return index if accuracy_m >= 0 and index < len(_SISA_LIMITS_M) else _NO_SISA


def _galileo_health(word: int, is_fnav: bool) -> int:
    """RINEX has three bits each for E1, E5a and E5b; RTCM E5a's, or E5b's and then E1's."""
    e1, e5a, e5b = (word >> shift & 0b111 for shift in (0, 3, 6))
    return e5a if is_fnav else e5b << 3 | e1
