"""Turns the satellite records of many RINEX epochs into arrays at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from narrowlane.formats.rinex.epoch_lines import is_version_2_record
from narrowlane.formats.rinex.header import ALL_SYSTEMS, Header
from narrowlane.formats.rinex.losses import Losses
from narrowlane.formats.rinex.signals import CODE, PHASE, STRENGTH, layout_of
from narrowlane.formats.text.lines import BLANK, ZERO, Lines
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.systems import SYSTEMS
from narrowlane.gnss.time import GpsTime

FIELD_WIDTH, VALUE_WIDTH, NAME_WIDTH = 16, 14, 3
_VERSION_2_FIELDS_PER_LINE, _VERSION_2_NAMES_PER_LINE, _VERSION_2_NAME_COLUMN = 5, 12, 32
_LOST_LOCK, _HALF_CYCLE = 1, 2
_POINT, _POINT_COLUMN = ord("."), 10
_DAMAGED = "a satellite's record is left out, since a value is damaged or out of its columns"


@dataclass(frozen=True)
class EpochLine:
    row: int
    time: GpsTime
    count: int
    """Of satellites."""
    power_failure: bool
    occupation: int = 0
    is_moving: bool = False
    record_rows: Sequence[int] | None = None
    """These are given where the records do not simply follow the epoch's line."""


class RecordReader:
    """Reads the epochs that follow one state of the header."""

    def __init__(self, header: Header, losses: Losses, systems: str = SYSTEMS) -> None:
        self.header, self._losses, self._layout = header, losses, layout_of(header)
        wanted = np.array([[letter in systems] for letter in SYSTEMS])
        self._slots = (self._layout.signals >= 0) & wanted
        self.is_version_2 = header.version < 3
        self._first_column = 0 if self.is_version_2 else NAME_WIDTH
        self._fields_per_line = _VERSION_2_FIELDS_PER_LINE if self.is_version_2 else 1000
        type_count = len(header.types.get(ALL_SYSTEMS, ())) if self.is_version_2 else 1
        self._lines_per_record = max(-(-type_count // self._fields_per_line), 1)

    def line_count(self, satellite_count: int) -> int:
        """Return the number of lines in a whole epoch."""
        name_lines = -(-satellite_count // _VERSION_2_NAMES_PER_LINE) if self.is_version_2 else 1
        return max(name_lines, 1) + satellite_count * self._lines_per_record

    def is_aligned(self, lines: Lines, epoch: EpochLine) -> bool:
        """Tell whether a RINEX 2 epoch's records all begin where its count puts them."""
        end = epoch.row + self.line_count(epoch.count)
        rows = range(end - epoch.count * self._lines_per_record, end)
        return all(lines[row].strip() for row in rows[:: self._lines_per_record]) and all(
            is_version_2_record(lines[row]) for row in rows
        )

    def ends_on_a_field(self, line: str) -> bool:
        """Whether a record's line can be whole, since it does not stop within a number."""
        width = len(line.rstrip()) - self._first_column
        return width >= 0 and width % FIELD_WIDTH in (0, VALUE_WIDTH, VALUE_WIDTH + 1)

    def epochs(self, lines: Lines, found: Sequence[EpochLine]) -> Iterator[Epoch]:
        """Read the epochs. A damaged record is left out with a warning."""
        if not found:
            return
        owners, rows, satellites = self._records(lines, found)
        records, slots = np.nonzero(self._slots[system_index(satellites)])
        owners, rows, satellites = owners[records], rows[records], satellites[records]
        systems, damaged = system_index(satellites), np.zeros(rows.size, np.bool_)
        code_m, phase_cycles, strength = (
            self._values(lines, rows, systems, slots, quantity, damaged)
            for quantity in (CODE, PHASE, STRENGTH)
        )
        has_phase = ~np.isnan(phase_cycles)
        flags = self._flags(lines, rows, self._layout.fields[systems, slots, PHASE], damaged)
        power_failure = np.array([epoch.power_failure for epoch in found])[owners]
        lost_lock = (flags & _LOST_LOCK > 0) | power_failure
        half_cycle = (
            (flags & _HALF_CYCLE > 0) ^ self._layout.squared[satellites, slots]
        ) & has_phase
        kept = np.flatnonzero(has_phase | ~np.isnan(code_m))
        if damaged.any():
            kept = kept[~np.isin(rows[kept], rows[damaged])]
            for row in np.unique(rows[damaged]).tolist():
                self._losses.add_defect(lines, row, _DAMAGED)
        signals = self._layout.signals[systems, slots]
        cells = satellites, signals, code_m, phase_cycles, strength, lost_lock, half_cycle
        columns: list[Any] = [column[kept] for column in cells]
        bounds = owners[kept].searchsorted(np.arange(len(found) + 1)).tolist()
        for epoch, first, end in zip(found, bounds, bounds[1:], strict=False):
            own: list[Any] = [each[first:end].copy() for each in columns]
            own += epoch.occupation, epoch.is_moving, self.header.glonass_channels
            yield Epoch(epoch.time, self.header.site, *own)

    def _records(self, lines: Lines, found: Sequence[EpochLine]) -> tuple[Ints, Ints, Ints]:
        """For each satellite's record: its epoch's index, its first row and the satellite."""
        counts = np.array([epoch.count for epoch in found])
        owners, firsts = np.repeat(np.arange(len(found)), counts), counts.cumsum() - counts
        places = np.arange(owners.size) - firsts[owners]
        end_rows = np.array([epoch.row + self.line_count(epoch.count) for epoch in found])
        rows = end_rows[owners] - (counts[owners] - places) * self._lines_per_record
        for epoch, first in zip(found, firsts.tolist(), strict=True):
            if epoch.record_rows is not None:
                rows[first : first + epoch.count] = epoch.record_rows
        name_rows, name_columns = rows, np.zeros_like(rows)
        if self.is_version_2:
            down, along = np.divmod(places, _VERSION_2_NAMES_PER_LINE)
            name_rows = np.array([epoch.row for epoch in found])[owners] + down
            name_columns = _VERSION_2_NAME_COLUMN + NAME_WIDTH * along
        satellites = lines.satellites(name_rows, name_columns)
        known = (satellites >= 0) & self._layout.declared[system_index(satellites)]
        unnamed = []
        for owner, row, column in np.array([owners, name_rows, name_columns]).T[~known].tolist():
            name = lines[row][column : column + NAME_WIDTH]
            if name[:1].isalpha() and name[1:].lstrip().isdecimal():
                self._losses.add(
                    f"{lines.path}: {name} is left out; it is unknown, or the header lists no "
                    "observation types for its system"
                )
            else:
                lost = "an epoch" if self.is_version_2 else "a record"
                self._losses.add_defect(lines, row, f"{lost} is left out for a damaged name")
                unnamed.append(owner)
        if self.is_version_2 and unnamed:
            # A name that cannot be read may have shifted those after it into other names.
            known &= ~np.isin(owners, unnamed)
        return owners[known], rows[known], satellites[known]

    def _place(self, rows: Ints, fields: Ints) -> tuple[Ints, Ints]:
        down, along = np.divmod(fields, self._fields_per_line)
        return rows + down, self._first_column + FIELD_WIDTH * along

    def _values(
        self, lines: Lines, rows: Ints, systems: Ints, slots: Ints, quantity: int, damaged: Bools
    ) -> Floats:
        """Read one quantity, and mark in `damaged` each field that cannot be trusted."""
        fields = self._layout.fields[systems, slots, quantity]
        given = np.flatnonzero(fields >= 0)
        values = np.full(rows.size, np.nan)
        rows, columns = self._place(rows[given], fields[given])
        numbers, sound = lines.try_numbers(rows, columns, VALUE_WIDTH)
        numbers[(numbers == 0) | ~sound] = np.nan
        if quantity == STRENGTH:
            sound &= np.isnan(numbers) | (lines.widths(rows) >= columns + VALUE_WIDTH)
        else:
            sound[_misplaced(lines, rows, columns, ~np.isnan(numbers))] = False
        values[given] = numbers
        damaged[given[~sound]] = True
        values /= self._layout.scale_factors[systems, slots, quantity]
        return values

    def _flags(self, lines: Lines, rows: Ints, fields: Ints, damaged: Bools) -> Ints:
        """Read the loss-of-lock indicators of the phases, and mark those that are no digits."""
        rows, columns = self._place(rows, np.maximum(fields, 0))
        marks = lines.characters(rows, columns + VALUE_WIDTH)[:, 0].astype(np.int64)
        flags = np.where((marks == BLANK) | (fields < 0), 0, marks - ZERO)
        damaged |= (flags < 0) | (flags > 9)
        return flags


def _misplaced(lines: Lines, rows: Ints, columns: Ints, is_given: Bools) -> Ints:
    """Find the values that are cut short or have slipped from their columns.

    Some programs write more or fewer than three decimals, which is sound if the value still ends
    where its field does. More decimals in only a few values mean that a digit was lost.
    """
    points = lines.characters(rows, columns + _POINT_COLUMN)[:, 0]
    is_usual = (points == _POINT) & (lines.widths(rows) >= columns + VALUE_WIDTH)
    odd = np.flatnonzero(is_given & ~is_usual)
    text = lines.characters(rows[odd], columns[odd], VALUE_WIDTH + 1)
    is_habit = 2 * odd.size > np.count_nonzero(is_given)
    has_more_decimals = (text[:, :_POINT_COLUMN] == _POINT).any(axis=1) & is_habit
    has_fewer_decimals = (text[:, :_POINT_COLUMN] != _POINT).all(axis=1) & (text[:, -1] == BLANK)
    ends_there = (text[:, -2] != BLANK) & (has_more_decimals | has_fewer_decimals)
    misplaced: Ints = odd[~ends_there]
    return misplaced
