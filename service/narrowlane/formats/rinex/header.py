"""The header records of RINEX observation files, at the top or in mid-file."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace

from narrowlane.formats.rinex.labels import split_record
from narrowlane.formats.text import limits
from narrowlane.formats.text.dates import calendar_time, time_system, to_gps_time
from narrowlane.formats.text.encodings import printable
from narrowlane.formats.text.lines import Lines
from narrowlane.gnss.channels import CHANNELS, Channels, with_channels
from narrowlane.gnss.observations import Site, Triple
from narrowlane.gnss.satellites import Satellite, satellite_id
from narrowlane.gnss.time import SECOND, Duration, GpsTime

ALL_SYSTEMS = ""
"""Stands for the system letter in RINEX 2, whose observation types hold for all."""

_OWN_TIME_SYSTEM = {"R": "GLO", "C": "BDT"}
_RADOME_COLUMN = 16
_FARTHEST_M = 1e9
_TYPES_PER_LINE = {False: 13, True: 9}
"""The key tells whether the version is 2."""

Complain = Callable[[Lines, int, str], None]
"""It is called with the lines, a row, and what is wrong there."""


@dataclass(frozen=True)
class Header:
    version: float = 0.0
    site: Site = field(default_factory=Site)
    interval: Duration | None = None
    first_time: GpsTime | None = None
    last_time: GpsTime | None = None
    time_system: str = "GPS"
    """That of the file's epoch lines. The times here are GPS time."""
    types: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """By system letter, as the file writes them."""
    scale_factors: dict[tuple[str, str], int] = field(default_factory=dict)
    """By system letter and type; a blank type stands for all."""
    squared: dict[Satellite | None, tuple[bool, bool]] = field(default_factory=dict)
    """RINEX 2: whether L1 and L2 have half-cycle ambiguities. None holds the default."""
    glonass_channels: Channels = ()


def antenna_name(text: str) -> str:
    """The IGS form of a name, also where the radome has slipped from its columns."""
    name = printable(text.strip().upper())
    parts = re.fullmatch(r"(\S{1,15}) +([A-Z]{4})", name)
    return f"{parts[1]:{_RADOME_COLUMN}}{parts[2]}" if parts else name


def with_records(
    header: Header, lines: Lines, rows: Iterable[int], complain: Complain = lambda *_: None
) -> Header:
    """Give the header after these lines. Its site stays the same object unless it changes.

    `complain` hears of each record that is damaged, unknown or not applied.
    """
    changed = header
    for row, label, text in _records(lines, rows, complain):
        if label in _NOT_APPLIED and re.match(_NOT_APPLIED[label][0], text):
            complain(lines, row, _NOT_APPLIED[label][1])
        try:
            changed = _READERS[label](changed, text) if label in _READERS else changed
        except _DoubtfulRecordError as doubt:
            changed = doubt.header
            complain(lines, row, doubt.consequence)
        except (ValueError, IndexError, OverflowError):
            effect = _EFFECTS.get(label, "")
            complain(lines, row, f"cannot read the {label} record, so it is left out{effect}")
        if any(len(types) > limits.OBSERVATION_TYPES for types in changed.types.values()):
            raise lines.error(row, f"more types than the limit of {limits.OBSERVATION_TYPES}")
    return replace(changed, site=header.site) if changed.site == header.site else changed


class _DoubtfulRecordError(Exception):
    """A record is damaged, but can be used in the way that `consequence` tells."""

    def __init__(self, header: Header, consequence: str) -> None:
        self.header, self.consequence = header, consequence


def _records(lines: Lines, rows: Iterable[int], complain: Complain) -> list[tuple[int, str, str]]:
    """Give the row, label and text of each record, with its continuation lines joined on."""
    records: list[tuple[int, str, str]] = []
    for row in rows:
        text, label, is_guessed = split_record(lines[row])
        if label is None:
            if text.strip():
                complain(lines, row, "this header record is not known, and is left out")
            continue
        if is_guessed and label in _READERS:
            complain(lines, row, f"this header record is taken for {label}")
        if label in _CONTINUED and not text[:6].strip() and records and records[-1][1] == label:
            joined = f"{records[-1][2]} {text}"[: limits.LINE_BYTES]
            records[-1] = (records[-1][0], label, joined)
        else:
            records.append((row, label, text))
    return records


def _version(header: Header, text: str) -> Header:
    version = float(text.split()[0].replace(",", "."))
    if not 1 <= version < 5:
        raise ValueError
    own_time = _OWN_TIME_SYSTEM.get(text[40].upper(), "GPS")
    return replace(header, version=version, time_system=own_time, scale_factors={}, squared={})


def _marker(header: Header, text: str) -> Header:
    return replace(header, site=replace(header.site, name=printable(text.strip())))


def _receiver(header: Header, text: str) -> Header:
    return replace(header, site=replace(header.site, receiver=printable(text[20:40].strip())))


def _antenna(header: Header, text: str) -> Header:
    return replace(header, site=replace(header.site, antenna=antenna_name(text[20:40])))


def _triple(text: str) -> Triple:
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    words = text.split()
    if len(words) != 3:
        words = [text[start : start + 14].strip() or "0" for start in (0, 14, 28)]
    first, second, third = map(float, words)
    if not math.hypot(first, second, third) < _FARTHEST_M:
        raise ValueError
    return first, second, third


def _eccentricity(header: Header, text: str) -> Header:
    up, east, north = _triple(text)
    return replace(header, site=replace(header.site, eccentricity_enu_m=(east, north, up)))


def _position(header: Header, text: str) -> Header:
    """Nothing rests on this position, so one that cannot be read counts as absent."""
    try:
        position_m = _triple(text)
    except ValueError:
        position_m = (0.0, 0.0, 0.0)
    known_m = position_m if any(position_m) else None
    return replace(header, site=replace(header.site, position_m=known_m))


def _interval(header: Header, text: str) -> Header:
    """The epochs tell their own interval, so one that cannot be read counts as absent."""
    interval = 0
    with suppress(ValueError, IndexError, OverflowError):
        interval = round(float(text.split()[0]) * SECOND)
    return replace(header, interval=interval if interval > 0 else None)


def _time(text: str, system: str) -> GpsTime | None:
    """The epochs tell their own times, so one that cannot be read counts as absent."""
    try:
        return to_gps_time(calendar_time(re.findall(r"[\d.]+", text)), system)
    except ValueError:
        return None


def _first_time(header: Header, text: str) -> Header:
    named = "".join(re.findall(r"[A-Za-z]", text[40:]))
    try:
        system = time_system(named) or header.time_system
    except ValueError:
        raise _DoubtfulRecordError(
            replace(header, first_time=_time(text, header.time_system)),
            f"the time system {named!r} is not known, so {header.time_system} is assumed",
        ) from None
    return replace(header, time_system=system, first_time=_time(text, system))


def _last_time(header: Header, text: str) -> Header:
    return replace(header, last_time=_time(text, header.time_system))


def _with_types(header: Header, system: str, text: str) -> Header:
    count, *types = text.upper().split()
    if not count.isdecimal() or len(count) > 3:
        count, types = "0", [count, *types]
    if not types and int(count):
        raise ValueError
    per_line = _TYPES_PER_LINE[system == ALL_SYSTEMS]
    # A lost continuation line would move every type after it into another's field.
    if (lacking := int(count) - len(types)) > 0 and lacking % per_line == 0:
        types = types[:per_line] + ["?"] * (int(count) - min(len(types), per_line))
    changed = replace(header, types=header.types | {system: tuple(types)})
    if lacking:
        used = len(types) - types.count("?")
        raise _DoubtfulRecordError(
            changed,
            f"this record announces {count} observation types but lists {int(count) - lacking}, "
            f"of which {used} are used",
        )
    return changed


def _with_factor(header: Header, system: str, text: str) -> Header:
    factor, *rest = text.upper().split()
    if int(factor) < 1:
        raise ValueError
    factors = {(system, name): int(factor) for name in rest[1:] or [""]}
    return replace(header, scale_factors=header.scale_factors | factors)


def _wavelength_factors(header: Header, text: str) -> Header:
    squared = (text[:6].strip() == "2", text[6:12].strip() == "2")
    names = [text[start : start + 3] for start in range(21, 60, 6)]
    listed: list[Satellite | None] = [satellite_id(name) for name in names if name.strip()]
    return replace(header, squared=header.squared | dict.fromkeys(listed or [None], squared))


def _glonass_slots(header: Header, text: str) -> Header:
    pairs = re.findall(r"R ?(\d\d?) *([-+ ]\d+)", text.upper())
    found = {satellite_id(f"R{slot}"): int(channel) for slot, channel in pairs if int(slot)}
    sound = {satellite: channel for satellite, channel in found.items() if channel in CHANNELS}
    changed = replace(header, glonass_channels=with_channels(header.glonass_channels, sound))
    if len(sound) < text.upper().count("R"):
        raise _DoubtfulRecordError(changed, "a GLONASS channel cannot be read, and is left out")
    return changed


_CONTINUED = {
    "# / TYPES OF OBSERV": lambda header, text: _with_types(header, ALL_SYSTEMS, text),
    "SYS / # / OBS TYPES": lambda header, text: _with_types(header, text[0].upper(), text[1:]),
    "OBS SCALE FACTOR": lambda header, text: _with_factor(header, ALL_SYSTEMS, text),
    "SYS / SCALE FACTOR": lambda header, text: _with_factor(header, text[0].upper(), text[1:]),
}
_READERS = {
    "RINEX VERSION / TYPE": _version,
    "MARKER NAME": _marker,
    "REC # / TYPE / VERS": _receiver,
    "ANT # / TYPE": _antenna,
    "ANTENNA: DELTA H/E/N": _eccentricity,
    "APPROX POSITION XYZ": _position,
    "INTERVAL": _interval,
    "TIME OF FIRST OBS": _first_time,
    "TIME OF LAST OBS": _last_time,
    "WAVELENGTH FACT L1/2": _wavelength_factors,
    "GLONASS SLOT / FRQ #": _glonass_slots,
} | _CONTINUED
_EFFECTS = {
    "ANTENNA: DELTA H/E/N": ", and the positions may be off by the antenna's height",
    "OBS SCALE FACTOR": ", and the values stay scaled",
    "SYS / SCALE FACTOR": ", and the values stay scaled",
}

_NOT_ZERO = r".*[1-9]"
_TURNED = "the antenna's orientation is not applied; it is taken to be level and to point north"
_NOT_APPLIED = {
    "ANTENNA: DELTA X/Y/Z": (
        _NOT_ZERO,
        "an offset in a vehicle's frame is not applied, so the positions are the antenna's",
    ),
    "ANTENNA: PHASECENTER": (
        r".{5}.*[1-9]",
        "the header's phase centre is not applied, since calibrations come from ANTEX",
    ),
    "ANTENNA: B.SIGHT XYZ": (r"(?! *0\.0+ +0\.0+ +[01]\.0+ *$).*[1-9]", _TURNED),
    "ANTENNA: ZERODIR AZI": (_NOT_ZERO, _TURNED),
    "ANTENNA: ZERODIR XYZ": (r"(?! *[01]\.0+ +0\.0+ +0\.0+ *$).*[1-9]", _TURNED),
    "SYS / DCBS APPLIED": (
        r"[GECRJ] +\S",
        "the codes already have biases applied, so those among the products count twice",
    ),
    "SYS / PCVS APPLIED": (
        r"[GECRJ] +\S",
        "the phases already have antenna variations applied, so those of ANTEX count twice",
    ),
}
"""These records bear on the result if their text matches the pattern."""
