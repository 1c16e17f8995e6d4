"""What observation messages hold, and how that becomes an epoch's rows."""

import math
from typing import NamedTuple

import numpy as np

from narrowlane.formats.rtcm.lock import lost_lock, signal_slots
from narrowlane.formats.rtcm.tables import CYCLES_PER_MS, MILLISECOND_M
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.systems import PER_SYSTEM
from narrowlane.gnss.time import MILLISECOND, GpsTime


class Cells(NamedTuple):
    """One row per satellite and signal. Ranges are light times; NaN marks what is invalid."""

    satellites: Ints
    signals: Ints
    """-1 where the standard reserves the signal's number."""
    signal_numbers: Ints
    code_ms: Floats
    phase_ms: Floats
    strength_db_hz: Floats
    least_lock_ms: Ints
    below_lock_ms: Ints
    half_cycle: Bools


@kernel
def epoch_columns(
    cells: Cells, legacy_from: int, time: GpsTime, locks: Ints
) -> tuple[Ints, Ints, Floats, Floats, Floats, Bools, Bools]:
    """Return the arrays of an `Epoch`. Cells from row `legacy_from` on are from legacy messages.

    GLONASS phases count the cycles of channel 0.
    """
    rows, slots = _in_order(cells)
    labels, values = np.full((2, rows.size), 0), np.empty((3, rows.size))
    flags = np.zeros((2, rows.size), np.bool_)
    for place, row in enumerate(rows):
        satellite, signal = cells.satellites[row], cells.signals[row]
        labels[0, place], labels[1, place] = satellite, signal
        values[0, place] = cells.code_ms[row] * MILLISECOND_M
        values[1, place] = cells.phase_ms[row] * CYCLES_PER_MS[satellite // PER_SYSTEM, signal]
        values[2, place] = cells.strength_db_hz[row]
        if math.isfinite(cells.phase_ms[row]):
            lock = cells.least_lock_ms[row], cells.below_lock_ms[row], row >= legacy_from
            flags[0, place] = lost_lock(locks[slots[place]], time // MILLISECOND, *lock)
            flags[1, place] = cells.half_cycle[row]
    return labels[0], labels[1], values[0], values[1], values[2], flags[0], flags[1]


@kernel_part
def _in_order(cells: Cells) -> tuple[Ints, Ints]:
    """The first row of each known and observed signal, and its slot, sorted by insertion."""
    rows, slots, count = np.full(cells.signals.size, 0), np.full(cells.signals.size, 0), 0
    for row in range(rows.size):
        slot, place = signal_slots(cells.satellites[row], cells.signal_numbers[row]), count
        while place and slots[place - 1] > slot:
            place -= 1
        observed = math.isfinite(cells.code_ms[row]) or math.isfinite(cells.phase_ms[row])
        if observed and cells.signals[row] >= 0 and not (place and slots[place - 1] == slot):
            for later in range(count, place, -1):
                rows[later], slots[later] = rows[later - 1], slots[later - 1]
            rows[place], slots[place], count = row, slot, count + 1
    return rows[:count], slots[:count]
