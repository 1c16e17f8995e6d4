"""Messages 1004 (GPS) and 1012 (GLONASS) on two bands, from before the Multiple Signal Messages."""

import numpy as np

from narrowlane.formats.rtcm import bits, lock
from narrowlane.formats.rtcm.cells import Cells
from narrowlane.formats.rtcm.framing import message_type
from narrowlane.formats.rtcm.glonass import CHANNEL_OFFSET
from narrowlane.formats.rtcm.tables import (
    CYCLES_PER_MS,
    MILLISECOND_M,
    NUMBER_OF_SIGNAL,
    satellite_of,
)
from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.channels import CHANNELS, frequency_scale
from narrowlane.gnss.satellites import satellite_id, system_index
from narrowlane.gnss.signals import signal_id

GPS_TYPES = range(1001, 1005)
GLONASS_TYPES = range(1009, 1013)
READ_TYPES = (1004, 1012)

_WIDTHS = np.array([6, 1, 24, -20, 7, 8, 8, 2, -14, -20, 7, 8])
_FIRST_SIGNALS = np.array([signal_id(code) for code in ("1C", "1P")])
_SECOND_SIGNALS = np.array([signal_id(code) for code in ("2X", "2P", "2D", "2W")])
_GLONASS_WIDTHS = np.array([6, 1, 5, 25, -20, 7, 7, 8, 2, -14, -20, 7, 8])
"""The third field is the channel, and the range's ambiguity counts two milliseconds."""
_GLONASS_SECOND_SIGNALS = np.array([signal_id(code) for code in ("2C", "2P", "2P", "2P")])
_CODE_UNIT_M, _PHASE_UNIT_M, _STRENGTH_UNIT_DB_HZ = 0.02, 0.0005, 0.25
_NO_PHASE, _NO_SECOND_CODE = -(2**19), -(2**13)
_LAST_GPS = 32
_ROLLOVER_CYCLES = 1500
_GLONASS_BITS = {1009: 64, 1010: 79, 1011: 107, 1012: 130}


def glonass_satellites(payload: bytes) -> list[int]:
    step, count = _GLONASS_BITS[message_type(payload)], bits.field(payload, 52, 5)
    slots = [bits.field(payload, 61 + step * row, 6) for row in range(count)]
    return [satellite_id(f"R{slot}") for slot in slots if 0 < slot <= _LAST_GPS]


def glonass_channels(payload: bytes) -> dict[int, int]:
    """Give the channels that message 1012 names, by satellite."""
    rows = _glonass_table(payload)[:, [0, 2]].tolist()
    return {satellite_of("R", slot): number - CHANNEL_OFFSET for slot, number in rows}


def _table(payload: bytes, start: int, widths: Ints) -> Ints:
    """Give the fields by satellite. SBAS satellites are left out."""
    count = bits.field(payload, start - 9, 5)
    table = bits.unpack(payload, start, np.tile(widths, count)).reshape(count, widths.size)
    return np.asarray(table[(table[:, 0] > 0) & (table[:, 0] <= _LAST_GPS)])


def _glonass_table(payload: bytes) -> Ints:
    table = _table(payload, 61, _GLONASS_WIDTHS)
    return np.asarray(table[table[:, 2] - CHANNEL_OFFSET <= CHANNELS[-1]])


def _valid(counts: Ints, invalid: int) -> Floats:
    return np.where(counts == invalid, np.nan, counts)


class LegacyReader:
    """Keeps each phase's distance from the code, to undo the sender's steps of 1500 cycles."""

    def __init__(self) -> None:
        self._lead_cycles = np.full(lock.SIGNAL_SLOTS, np.nan)
        self._indicators = np.zeros(lock.SIGNAL_SLOTS, np.int64)

    def read_cells(self, payload: bytes) -> Cells:
        """The rows of L1, then those of L2."""
        if message_type(payload) in GPS_TYPES:
            table = _table(payload, 64, _WIDTHS)
            return self._cells(table, _SECOND_SIGNALS, np.ones(len(table)))
        table = _glonass_table(payload)
        scales = np.array([frequency_scale(each - CHANNEL_OFFSET) for each in table[:, 2]])
        table[:, 0] += satellite_of("R", 0)
        table[:, 6] *= 2
        return self._cells(np.delete(table, 2, axis=1), _GLONASS_SECOND_SIGNALS, scales)

    def _cells(self, table: Ints, second_signals: Ints, frequency_scales: Floats) -> Cells:
        prn, kind1, code1, lead1, lock1, whole_ms, strength1 = table.T[:7]
        kind2, code2, lead2, lock2, strength2 = table.T[7:]

        satellites = np.tile(prn, 2)
        signals = np.concatenate((_FIRST_SIGNALS[kind1], second_signals[kind2]))
        # MSM has no number for cross-correlated tracking, so it borrows a reserved one.
        numbers = np.maximum(NUMBER_OF_SIGNAL[system_index(satellites), signals], 1)
        first_ms = np.tile(whole_ms + code1 * _CODE_UNIT_M / MILLISECOND_M, 2)
        beyond_m = np.concatenate((0 * code1, _valid(code2, _NO_SECOND_CODE))) * _CODE_UNIT_M
        lead_m = _valid(np.concatenate((lead1, lead2)), _NO_PHASE) * _PHASE_UNIT_M
        indicators = np.concatenate((lock1, lock2))
        cycles_per_ms = CYCLES_PER_MS[system_index(satellites), signals] * np.tile(
            frequency_scales, 2
        )
        lead_cycles = self._unwrap(
            lock.signal_slots(satellites, numbers),
            lead_m / MILLISECOND_M * cycles_per_ms,
            indicators,
        )
        return Cells(
            satellites,
            signals,
            numbers,
            first_ms + beyond_m / MILLISECOND_M,
            first_ms + lead_cycles / cycles_per_ms,
            _valid(np.concatenate((strength1, strength2)), 0) * _STRENGTH_UNIT_DB_HZ,
            lock.LEGACY.least_ms[indicators],
            lock.LEGACY.below_ms[indicators],
            np.zeros(satellites.size, np.bool_),
        )

    def _unwrap(self, slots: Ints, lead_cycles: Floats, indicators: Ints) -> Floats:
        steps = np.rint((self._lead_cycles[slots] - lead_cycles) / _ROLLOVER_CYCLES)
        steps[np.isnan(steps) | (indicators < self._indicators[slots])] = 0
        unwrapped: Floats = lead_cycles + _ROLLOVER_CYCLES * steps
        tracked = np.isfinite(unwrapped)
        self._lead_cycles[slots[tracked]] = unwrapped[tracked]
        self._indicators[slots[tracked]] = indicators[tracked]
        return unwrapped
