"""Signal identity, and the bands of each processed system.

Estimators hold one column per band. Columns 0 and 1 are the clock pair: the two bands whose
ionosphere-free combination defines the system's satellite clocks.
"""

import math
from typing import TypeVar

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.systems import BANDS, CONSTELLATIONS, FAMILIES, GPS, SYSTEM_LIMIT, SYSTEMS

Signal = int
"""A signal is a RINEX 3 band digit and tracking letter, such as `1C`, as a small integer."""

Values = TypeVar("Values", Floats, Ints)

_LETTERS = " ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_PER_BAND = 32
SIGNAL_LIMIT = 10 * _PER_BAND


def signal_id(code: str) -> Signal:
    """Read a code such as `1C`, or raise ValueError. The letter may be blank."""
    digit, letter = code[:1], code[1:].upper() or " "
    if not digit.isdecimal() or len(letter) != 1 or letter not in _LETTERS:
        raise ValueError(f"{code!r} is not a signal")
    return int(digit) * _PER_BAND + _LETTERS.index(letter)


def signal_code(signal: Signal) -> str:
    """Return the signal's RINEX 3 code, such as `1C`."""
    return f"{signal // _PER_BAND}{_LETTERS[signal % _PER_BAND]}"


BAND_COUNT = max(len(bands) for bands in BANDS.values())
TRACKING_COUNT = max(len(band.trackings) for bands in BANDS.values() for band in bands)


def _frequency_table() -> Floats:
    table = np.full((SYSTEM_LIMIT, BAND_COUNT), np.nan)
    for system in CONSTELLATIONS.values():
        table[system.index, : len(system.bands)] = [band.frequency_hz for band in system.bands]
    return table


def _signal_tables() -> tuple[Ints, Ints]:
    columns, ranks = np.full((2, len(SYSTEMS), SIGNAL_LIMIT), -1, np.int64)
    for system in CONSTELLATIONS.values():
        for column, band in enumerate(system.bands):
            for rank, tracking in enumerate(band.trackings):
                signal = signal_id(f"{band.digit}{tracking}")
                columns[system.index, signal] = column
                ranks[system.index, signal] = rank
    return columns, ranks


def _reference_table() -> Bools:
    table = np.zeros((SYSTEM_LIMIT, BAND_COUNT, TRACKING_COUNT), np.bool_)
    for system in CONSTELLATIONS.values():
        for column, band in enumerate(system.bands):
            for tracking in band.reference or band.trackings:
                table[system.index, column, band.trackings.index(tracking)] = True
    return table


FREQUENCY_HZ = _frequency_table()
"""The axes are system index and band column. NaN marks a band that does not exist.

GLONASS has channel 0 here. The ratio of its two frequencies is the same on every channel, so only
a conversion between cycles and metres needs `gnss/channels.py`.
"""

WAVELENGTH_M: Floats = LIGHT_SPEED_M_S / FREQUENCY_HZ

IONOSPHERE_FACTOR: Floats = (FREQUENCY_HZ[:, :1] / FREQUENCY_HZ) ** 2
"""This is a band's first-order ionospheric delay, in units of that on the first band."""

BAND_COLUMN, TRACKING_RANK = _signal_tables()
"""These give the band column and the place in `Band.trackings`, or -1, by system and signal."""

IS_REFERENCE_TRACKING = _reference_table()
"""This marks the codes that share their band's own bias, by system, band and tracking rank."""

IS_CIVIL_TRACKING = np.zeros((2, TRACKING_COUNT), np.bool_)
"""This marks GPS L1 C/A and the trackings of L2C, by band and tracking rank."""
IS_CIVIL_TRACKING[0, GPS.bands[0].trackings.index("C")] = True
IS_CIVIL_TRACKING[1, [GPS.bands[1].trackings.index(letter) for letter in "LXSC"]] = True

IFCB_BAND = 2
HAS_IFCB = np.zeros((len(FAMILIES), BAND_COUNT), np.bool_)
"""This marks the phases that drift against the clock pair's, by family and band column."""
HAS_IFCB[:, IFCB_BAND] = [family.has_ifcb for family in FAMILIES]


IS_FDMA: Bools = np.array([family.is_fdma for family in FAMILIES])
"""This marks the families whose satellites each have a frequency channel."""

CAN_PAIR: Bools = IONOSPHERE_FACTOR > 1.3
"""This marks the bands that lie far enough from the first to show the ionosphere with it."""


def ionosphere_free(values_m: Floats, systems: Ints, band: Ints | int = 1) -> Floats:
    """Combine columns 0 and `band` so that the first-order ionospheric delay cancels."""
    factor: Floats = IONOSPHERE_FACTOR[systems, band]
    second_m: Floats = values_m[np.arange(len(values_m)), band]
    return (factor * values_m[:, 0] - second_m) / (factor - 1)


def as_second(by_band: Values, second_band: Ints) -> Values:
    """Give a copy whose column 1 holds, in each row, the value of that row's second band."""
    moved = by_band.copy()
    moved[:, 1] = by_band[np.arange(len(by_band)), second_band]
    return moved


def ionosphere_share_m(code_bias_m: Floats, systems: Ints, second_band: Ints) -> Floats:
    """Give by band the part of a pair's code biases that acts as an ionospheric delay.

    The rest has no narrow-lane combination, and so does not move the pair's wide lane.
    """
    ratio = FREQUENCY_HZ[systems, second_band] / FREQUENCY_HZ[systems, 0]
    first_m, second_m = as_second(code_bias_m, second_band)[:, :2].T
    delay_m = ratio * (first_m + ratio * second_m) / (1 + ratio)
    share_m: Floats = IONOSPHERE_FACTOR[systems] * delay_m[:, None]
    return share_m


def ifcb_share(family: Ints, systems: Ints, second_band: Ints) -> Floats:
    """Give the IFCB's coefficient in the ionosphere-free phase of column 0 and `second_band`."""
    share: Floats = HAS_IFCB[family, second_band] / (1 - IONOSPHERE_FACTOR[systems, second_band])
    return share


@kernel_part
def range_and_ionosphere(values_m: Floats, factors: Floats) -> tuple[float, float]:
    """Solve value = range + factor * ionosphere from one satellite's first two finite bands."""
    first = -1
    for band in range(BAND_COUNT):
        if math.isnan(values_m[band]):
            continue
        if first >= 0:
            delay_m = (values_m[band] - values_m[first]) / (factors[band] - factors[first])
            return values_m[first] - factors[first] * delay_m, delay_m
        first = band
    return np.nan, np.nan


@kernel
def separate_ionosphere(values_m: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Solve each row for its range and its ionospheric delay, from its first two finite bands."""
    range_m, ionosphere_m = np.empty(len(values_m)), np.empty(len(values_m))
    for row in range(len(values_m)):
        range_m[row], ionosphere_m[row] = range_and_ionosphere(values_m[row], factors[row])
    return range_m, ionosphere_m


def gfif_residual(values_m: Floats, factors: Floats) -> Floats:
    """Return the geometry-free, ionosphere-free (GFIF) residual of each band.

    This is what a band holds beyond the range and the ionosphere that the first two give.
    """
    range_m, ionosphere_m = separate_ionosphere(values_m, factors)
    return values_m - range_m[:, None] - factors * ionosphere_m[:, None]
