"""Antenna offsets and patterns (ANTEX 1.4), as dense tables by band.

Receiver and satellite antennas share one form. With `direction` pointing from the antenna to the
other end of the link, the range grows by pattern(direction) - offset . direction. A receiver's
axes are east, north and up; a satellite's are its body's x, y and z.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.kernels import kernel_part
from narrowlane.gnss.products import Antenna, Calibration
from narrowlane.gnss.satellites import Satellite, system_letter
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.systems import (
    BANDS,
    CONSTELLATIONS,
    GLONASS,
    SATELLITE_LIMIT,
    SYSTEM_LIMIT,
    SYSTEM_NAMES,
    Band,
)

_BAND_OF_CODE = {
    f"{letter}{band.digit:02d}": band for letter, bands in BANDS.items() for band in bands
}
_NADIR_ANGLES_RAD = np.radians(np.arange(0.0, 20.1, 0.5))


class BandCalibration(NamedTuple):
    """This record names the calibration that serves a band."""

    calibration: Calibration
    distance_hz: float
    """The distance is zero unless the calibration is borrowed from another frequency."""
    description: str


class AntennaTable(NamedTuple):
    """This table holds the phase centre offsets (PCO) and variations (PCV) of antennas."""

    offset_m: Floats
    """The axes are entry, band and coordinate."""
    pattern_m: Floats
    """The axes are entry, azimuth (0 to 360 degrees inclusive), angle from the axis, and band."""
    first_angle_rad: float
    angle_step_rad: float


def band_calibrations(antenna: Antenna, letter: str) -> list[BandCalibration]:
    """Choose the calibration nearest in frequency for each band of a system, if there is any."""
    codes = [code for code in antenna.calibrations if code in _BAND_OF_CODE]
    if letter != GLONASS.letter:
        # Analysis centres give a band without a calibration that of GPS, and not GLONASS's.
        codes = [code for code in codes if code[0] != GLONASS.letter] or codes
    return [_nearest(antenna, codes, letter, band) for band in BANDS[letter]] if codes else []


def receiver_table(antenna: Antenna | None) -> AntennaTable:
    """Tabulate a receiver antenna with one entry per system index, all zero if there is none."""
    offset_m = np.zeros((SYSTEM_LIMIT, BAND_COUNT, 3))
    if antenna is None:
        return AntennaTable(offset_m, np.zeros((len(offset_m), 2, 2, BAND_COUNT)), 0.0, math.pi)
    angles_rad = antenna.angles_rad
    azimuths = max(2, *(len(each.pattern_m) for each in antenna.calibrations.values()))
    pattern_m = np.zeros((len(offset_m), azimuths, max(2, angles_rad.size), BAND_COUNT))
    for system in CONSTELLATIONS.values():
        for column, chosen in enumerate(band_calibrations(antenna, system.letter)):
            offset_m[system.index, column] = chosen.calibration.offset_m[[1, 0, 2]]
            pattern_m[system.index, :, :, column] = chosen.calibration.pattern_m
    step_rad = float(angles_rad[1] - angles_rad[0]) if angles_rad.size > 1 else math.pi
    return AntennaTable(offset_m, pattern_m, float(angles_rad[0]), step_rad)


def satellite_table(antennas: Mapping[Satellite, Antenna]) -> AntennaTable:
    """Tabulate satellite antennas by satellite id, with patterns averaged over azimuth."""
    offset_m = np.zeros((SATELLITE_LIMIT, BAND_COUNT, 3))
    pattern_m = np.zeros((SATELLITE_LIMIT, 2, _NADIR_ANGLES_RAD.size, BAND_COUNT))
    for satellite, antenna in antennas.items():
        for column, chosen in enumerate(band_calibrations(antenna, system_letter(satellite))):
            given_m = chosen.calibration.pattern_m
            mean_m = given_m[: max(1, len(given_m) - 1)].mean(axis=0)
            offset_m[satellite, column] = chosen.calibration.offset_m
            pattern_m[satellite, :, :, column] = np.interp(
                _NADIR_ANGLES_RAD, antenna.angles_rad, mean_m
            )
    return AntennaTable(offset_m, pattern_m, 0.0, float(_NADIR_ANGLES_RAD[1]))


def _nearest(antenna: Antenna, codes: list[str], letter: str, band: Band) -> BandCalibration:
    def distance_hz(code: str) -> float:
        return abs(_BAND_OF_CODE[code].frequency_hz - band.frequency_hz)

    code = min(codes, key=lambda code: (distance_hz(code), code[0] != letter, code))
    description = f"{SYSTEM_NAMES[letter]} {band.name} from {_BAND_OF_CODE[code].name}"
    return BandCalibration(antenna.calibrations[code], distance_hz(code), description)


@kernel_part
def antenna_range_m(table: AntennaTable, entries: Ints, direction: Floats) -> Floats:
    """Return what each antenna adds to the range, by row and band.

    Beyond its last angle a pattern keeps its last value.
    """
    offset_m, pattern_m, first_angle_rad, angle_step_rad = table
    range_m = np.empty((len(entries), BAND_COUNT))

    def cell(steps: float, nodes: int) -> tuple[int, float]:
        """The node below and the way to the next. A NaN lands on the grid too."""
        steps = min(steps, nodes - 1.0) if steps > 0 else 0.0
        node = min(int(steps), nodes - 2)
        return node, steps - node

    _, azimuths, angles, bands = pattern_m.shape
    for row in range(len(entries)):
        x, y, z = direction[row, 0], direction[row, 1], direction[row, 2]
        offset, grid = offset_m[entries[row]], pattern_m[entries[row]]
        angle_rad = math.atan2(math.sqrt(x * x + y * y), z)
        i, around = cell(math.atan2(x, y) / math.tau % 1.0 * (azimuths - 1), azimuths)
        j, outward = cell((angle_rad - first_angle_rad) / angle_step_rad, angles)
        for band in range(bands):
            inner = (1 - around) * grid[i, j, band] + around * grid[i + 1, j, band]
            outer = (1 - around) * grid[i, j + 1, band] + around * grid[i + 1, j + 1, band]
            along = offset[band, 0] * x + offset[band, 1] * y + offset[band, 2] * z
            range_m[row, band] = (1 - outward) * inner + outward * outer - along
    return range_m
