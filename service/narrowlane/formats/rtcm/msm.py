"""Multiple Signal Messages: MSM4 to MSM7 are read for every system, and MSM7 is written."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from narrowlane.formats.rtcm import bits, lock
from narrowlane.formats.rtcm.cells import Cells
from narrowlane.formats.rtcm.framing import message_type
from narrowlane.formats.rtcm.glonass import CHANNEL_OFFSET
from narrowlane.formats.rtcm.tables import (
    MASK_CELLS,
    MASK_SATELLITES,
    MASK_SIGNALS,
    MSM_BASE,
    SIGNAL_OF_NUMBER,
    satellite_of,
)
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.channels import Channels, channel_of
from narrowlane.gnss.kernels import kernel
from narrowlane.gnss.systems import GLONASS, SYSTEMS

MSM_TYPES = {
    base + level: (system, level) for system, base in MSM_BASE.items() for level in range(1, 8)
}
"""The system and the level of detail, by message number."""

_MASKS_START, _CELL_MASK_START = 73, 169
_NO_RANGE = 255
_MSM_CHANNELS, _NO_CHANNEL = range(-7, 7), 15
ROUGH_UNIT_MS = 2.0**-10
LONGEST_RANGE_MS = _NO_RANGE - ROUGH_UNIT_MS


@dataclass(frozen=True)
class Level:
    """Field widths in the order of transmission, and the fields' units."""

    satellite_fields: dict[str, int]
    cell_fields: dict[str, int]
    code_unit_ms: float
    phase_unit_ms: float
    strength_unit_db_hz: float
    lock_scale: lock.LockScale

    def invalid(self, name: str) -> int:
        """The most negative value marks a signed field as invalid."""
        return -(1 << (-(self.satellite_fields | self.cell_fields)[name] - 1))


_ROUGH = {"whole_ms": 8, "rough": 10}
_ROUGH_WITH_RATE = {"whole_ms": 8, "extra": 4, "rough": 10, "rough_rate": -14}
_FINE = {"code": -15, "phase": -22, "lock": 4, "half_cycle": 1, "strength": 6}
_FINER = {"code": -20, "phase": -24, "lock": 10, "half_cycle": 1, "strength": 10}
_RATE = {"rate": -15}
LEVELS = {
    4: Level(_ROUGH, _FINE, 2.0**-24, 2.0**-29, 1.0, lock.COARSE),
    5: Level(_ROUGH_WITH_RATE, _FINE | _RATE, 2.0**-24, 2.0**-29, 1.0, lock.COARSE),
    6: Level(_ROUGH, _FINER, 2.0**-29, 2.0**-31, 2.0**-4, lock.EXTENDED),
    7: Level(_ROUGH_WITH_RATE, _FINER | _RATE, 2.0**-29, 2.0**-31, 2.0**-4, lock.EXTENDED),
}
MSM7 = LEVELS[7]


class MsmLayout(NamedTuple):
    """All that follows from a message's masks, which seldom change."""

    level: Level
    start: int
    widths: Ints
    places: dict[str, slice]
    satellite_rows: Ints
    """By cell: the row of the satellite fields."""
    satellites: Ints
    signals: Ints
    signal_numbers: Ints
    scaled: Ints
    """The places of the cells' whole milliseconds, rough ranges, codes, phases and strengths."""
    invalid: Ints
    units: Floats


def _set_places(mask: int, width: int) -> list[int]:
    return [place for place, bit in enumerate(f"{mask:0{width}b}", 1) if bit == "1"]


def listed_satellites(payload: bytes) -> list[int]:
    system, _ = MSM_TYPES[message_type(payload)]
    mask = bits.field(payload, _MASKS_START, MASK_SATELLITES)
    return [satellite_of(system, number) for number in _set_places(mask, MASK_SATELLITES)]


@lru_cache(maxsize=1024)
def _field_plan(level: int, satellites: int, cells: int) -> tuple[Ints, dict[str, slice]]:
    widths: list[int] = []
    places = {}
    for fields, count in (
        (LEVELS[level].satellite_fields, satellites),
        (LEVELS[level].cell_fields, cells),
    ):
        for name, width in fields.items():
            places[name] = slice(len(widths), len(widths) + count)
            widths += [width] * count
    return np.array(widths, np.int64), places


@lru_cache(maxsize=4096)
def _layout(number: int, satellite_mask: int, signal_mask: int, cell_mask: int) -> MsmLayout:
    system, detail = MSM_TYPES[number]
    level = LEVELS[detail]
    listed = np.array(_set_places(satellite_mask, MASK_SATELLITES), np.int64)
    offered = np.array(_set_places(signal_mask, MASK_SIGNALS), np.int64)
    size = listed.size * offered.size
    cells = np.array(_set_places(cell_mask, size), np.int64) - 1
    rows, columns = np.divmod(cells, max(offered.size, 1))
    widths, places = _field_plan(detail, listed.size, cells.size)
    each = np.arange(cells.size)
    scaled = [places[name].start + rows for name in ("whole_ms", "rough")]
    scaled += [places[name].start + each for name in ("code", "phase", "strength")]
    invalid = [_NO_RANGE, -1, level.invalid("code"), level.invalid("phase"), 0]
    units = [1, ROUGH_UNIT_MS, level.code_unit_ms, level.phase_unit_ms, level.strength_unit_db_hz]
    return MsmLayout(
        level,
        _CELL_MASK_START + size,
        widths,
        places,
        rows,
        satellite_of(system, 0) + listed[rows],
        SIGNAL_OF_NUMBER[SYSTEMS.index(system), offered[columns]],
        offered[columns],
        np.array(scaled),
        np.array(invalid),
        np.array(units),
    )


def read_fields(payload: bytes) -> tuple[MsmLayout, Ints]:
    """The integers as sent; `values[layout.places[name]]` is one field. Raises MalformedError."""
    masks = bits.field(payload, _MASKS_START, MASK_SATELLITES + MASK_SIGNALS)
    satellite_mask, signal_mask = divmod(masks, 1 << MASK_SIGNALS)
    size = satellite_mask.bit_count() * signal_mask.bit_count()
    if size > MASK_CELLS:
        raise bits.MalformedError(f"it has {size} cells, and {MASK_CELLS} is the limit")
    cell_mask = bits.field(payload, _CELL_MASK_START, size)
    layout = _layout(message_type(payload), satellite_mask, signal_mask, cell_mask)
    return layout, bits.unpack(payload, layout.start, layout.widths)


def glonass_channels(payload: bytes) -> dict[int, int]:
    """Give the channels that a GLONASS message names, by satellite. Only MSM5 and MSM7 do."""
    layout, values = read_fields(payload)
    if "extra" not in layout.places:
        return {}
    channels = (values[layout.places["extra"]][layout.satellite_rows] - CHANNEL_OFFSET).tolist()
    pairs = zip(layout.satellites.tolist(), channels, strict=True)
    return {satellite: channel for satellite, channel in pairs if channel in _MSM_CHANNELS}


def without_lock(payload: bytes) -> bytes:
    """The same message with every lock time indicator zero."""
    layout, _ = read_fields(payload)
    place, widths = layout.places["lock"], np.abs(layout.widths)
    size, end = int(widths[place].sum()), layout.start + int(widths[: place.stop].sum())
    mask = ((1 << size) - 1) << (8 * len(payload) - end)
    return (int.from_bytes(payload) & ~mask).to_bytes(len(payload))


def read_cells(payload: bytes) -> Cells:
    """The arrays of satellites and signals are shared between calls."""
    layout, values = read_fields(payload)
    scale, flags = (
        layout.level.lock_scale,
        (layout.places["lock"].start, layout.places["half_cycle"].start),
    )
    scaled = _scale(
        values, layout.scaled, layout.invalid, layout.units, *flags, scale.least_ms, scale.below_ms
    )
    return Cells(layout.satellites, layout.signals, layout.signal_numbers, *scaled)


@kernel
def _scale(
    values: Ints,
    places: Ints,
    invalid: Ints,
    units: Floats,
    first_lock: int,
    first_half_cycle: int,
    least_ms: Ints,
    below_ms: Ints,
) -> tuple[Floats, Floats, Floats, Ints, Ints, Bools]:
    count = places.shape[1]
    scaled, lock_ms, half_cycle = (
        np.empty((5, count)),
        np.full((2, count), 0),
        np.zeros(count, np.bool_),
    )
    for cell in range(count):
        for part in range(5):
            value = values[places[part, cell]]
            scaled[part, cell] = np.nan if value == invalid[part] else value * units[part]
        rough_ms, indicator = scaled[0, cell] + scaled[1, cell], values[first_lock + cell]
        scaled[2, cell], scaled[3, cell] = rough_ms + scaled[2, cell], rough_ms + scaled[3, cell]
        lock_ms[0, cell], lock_ms[1, cell] = least_ms[indicator], below_ms[indicator]
        half_cycle[cell] = values[first_half_cycle + cell] == 1
    return scaled[2], scaled[3], scaled[4], lock_ms[0], lock_ms[1], half_cycle


def fits(fine_ms: Floats, name: str) -> Bools:
    """Whether MSM7 can hold a `code` or `phase` that lies this far from the rough range."""
    unit_ms = MSM7.code_unit_ms if name == "code" else MSM7.phase_unit_ms
    return np.abs(fine_ms) <= (-MSM7.invalid(name) - 1) * unit_ms


def cell_fields(
    fine_code_ms: Floats,
    fine_phase_ms: Floats,
    lock_ms: Ints,
    half_cycle: Bools,
    strength_db_hz: Floats,
) -> Ints:
    """MSM7's integers, by field and cell. Ranges must be NaN or fit; no Doppler is sent."""
    strongest = (1 << MSM7.cell_fields["strength"]) - 1
    fields = np.empty((len(MSM7.cell_fields), lock_ms.size))
    # fmax turns NaN into the mark for an invalid value.
    fields[0] = np.fmax(fine_code_ms / MSM7.code_unit_ms, MSM7.invalid("code"))
    fields[1] = np.fmax(fine_phase_ms / MSM7.phase_unit_ms, MSM7.invalid("phase"))
    fields[2], fields[3] = lock.extended_indicator(lock_ms), half_cycle
    fields[4] = np.minimum(np.fmax(strength_db_hz / MSM7.strength_unit_db_hz, 0), strongest)
    fields[5] = MSM7.invalid("rate")
    return np.rint(fields).astype(np.int64)


_HEADER_WIDTHS = [12, 12, 30, 1, 3, 7, 2, 2, 1, 3, 32, 32, 32]
_UNKNOWN_STEERING, _UNKNOWN_CLOCK = 2, 3


def write_msm7(
    system: str,
    time_ms: int,
    more: bool,
    rough: dict[int, int],
    cells: list[tuple[int, int]],
    fields: Ints,
    channels: Channels = (),
) -> bytes:
    """One payload, at the system's own time.

    `rough` has the rough range by satellite number, and `cells` the satellite number and signal
    number of each column of `fields`. Both are sorted.
    """
    offered, present = sorted({signal for _, signal in cells}), set(cells)
    satellite_mask = sum(1 << (MASK_SATELLITES - number) for number in rough)
    head = [MSM_BASE[system] + 7, 0, time_ms, more, 0, 0, _UNKNOWN_STEERING, _UNKNOWN_CLOCK, 0, 0]
    head += [*divmod(satellite_mask, 1 << 32), sum(1 << (MASK_SIGNALS - n) for n in offered)]
    mask = [(number, signal) in present for number in rough for signal in offered]
    extra = [0] * len(rough)
    if system == GLONASS.letter:
        own = [channel_of(channels, satellite_of(system, number)) for number in rough]
        extra = [each + CHANNEL_OFFSET if each in _MSM_CHANNELS else _NO_CHANNEL for each in own]
    ranges = [value >> 10 for value in rough.values()] + extra
    ranges += [value & 1023 for value in rough.values()]
    ranges += [MSM7.invalid("rough_rate")] * len(rough)
    widths, _ = _field_plan(7, len(rough), len(cells))
    return bits.pack(
        np.concatenate((np.array([*head, *mask, *ranges], np.int64), fields.ravel())),
        np.concatenate((np.array(_HEADER_WIDTHS + [1] * len(mask), np.int64), widths)),
    )
