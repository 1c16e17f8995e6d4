"""How Multiple Signal Messages number systems, satellites and signals (RTCM 10403.3, 3.5.12)."""

import numpy as np

from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.satellites import Satellite
from narrowlane.gnss.signals import SIGNAL_LIMIT, signal_id
from narrowlane.gnss.systems import (
    CONSTELLATIONS,
    PER_SYSTEM,
    QZSS,
    SYSTEM_LIMIT,
    SYSTEMS,
)

MILLISECOND_M = LIGHT_SPEED_M_S / 1000
DAY_MS, WEEK_MS = 86_400_000, 604_800_000
MASK_SATELLITES, MASK_SIGNALS, MASK_CELLS = 64, 32, 64

MSM_BASE = {"G": 1070, "R": 1080, "E": 1090, "S": 1100, "J": 1110, "C": 1120, "I": 1130}
"""A system's MSM4 has this message number plus 4."""

_FIRST_SBAS = 20

# Runs of RINEX codes, by the signal number of the first.
_SIGNALS = {
    "G": {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "E": {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"},
    "C": {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 22: "5D 5P 5X 7D", 30: "1D 1P 1X"},
    "R": {2: "1C 1P", 8: "2C 2P"},
    "J": {2: "1C", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    "S": {2: "1C", 22: "5I 5Q 5X"},
    "I": {22: "5A"},
}


def satellite_of(system: str, number: int) -> Satellite:
    """The satellite at a place in the mask, counted from 1."""
    return SYSTEMS.index(system) * PER_SYSTEM + number + (_FIRST_SBAS - 1 if system == "S" else 0)


def _signal_tables() -> tuple[Ints, Ints]:
    signals = np.full((len(SYSTEMS), MASK_SIGNALS + 1), -1, np.int64)
    numbers = np.zeros((len(SYSTEMS), SIGNAL_LIMIT), np.int64)
    for letter, runs in _SIGNALS.items():
        system = SYSTEMS.index(letter)
        for first, codes in runs.items():
            for number, code in enumerate(codes.split(), first):
                signals[system, number], numbers[system, signal_id(code)] = signal_id(code), number
    return signals, numbers


SIGNAL_OF_NUMBER, NUMBER_OF_SIGNAL = _signal_tables()
"""By system index: the signal at a place in the mask or -1, and a signal's place or 0."""


def _cycle_table() -> Floats:
    table = np.full((SYSTEM_LIMIT, SIGNAL_LIMIT), np.nan)
    for system in CONSTELLATIONS.values():
        for band in system.bands:
            first, last = signal_id(f"{band.digit}A"), signal_id(f"{band.digit}Z")
            table[system.index, first : last + 1] = round(band.frequency_hz / 1000)
    # QZSS L6 is not processed, but relays pass it on.
    table[QZSS.index, signal_id("6A") : signal_id("6Z") + 1] = 1_278_750
    return table


CYCLES_PER_MS = _cycle_table()
"""By system index and signal. Every carrier has a whole number of cycles in a millisecond.

GLONASS has channel 0 here.
"""
