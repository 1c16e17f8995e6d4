"""What the network tells its users.

Lanes share the columns of bands. With bands 1 and 2 the clock pair, column 0 is the narrow lane
4 N1 - 3 N2, column 1 the wide lane N1 - N2, and each further column k the extra-wide lane N2 - Nk.
Without the clock pair's second band, another band takes the place of N2, and its own lane is NaN.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.atmosphere import RegionalAtmosphere
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.reports import OnBandPairs
from narrowlane.gnss.signals import BAND_COUNT, FREQUENCY_HZ, as_second
from narrowlane.gnss.time import MINUTE, GpsTime

NARROW_LANE, WIDE_LANE = 0, 1
LANE_NAMES = ("nl", "wl", *["ewl"] * (BAND_COUNT - 2))
OLDEST_RANGE_QUALITY = 10 * MINUTE


def _lane_matrix() -> Floats:
    matrix = -np.eye(BAND_COUNT)
    matrix[NARROW_LANE, :2], matrix[WIDE_LANE, :2], matrix[2:, 1] = (4, -3), (1, -1), 1
    return matrix


LANES_FROM_BANDS = _lane_matrix()
BANDS_FROM_LANES: Floats = np.rint(np.linalg.inv(LANES_FROM_BANDS))

IONOSPHERE_MODE: Floats = (FREQUENCY_HZ[:, :1] / FREQUENCY_HZ) / (
    1 - FREQUENCY_HZ[:, :1] / FREQUENCY_HZ[:, 1:2]
)
"""The ionosphere can absorb this change of the ambiguities, by system and band, per wide-lane
cycle. Phases cannot see it, so it is the direction in which code errors move the ambiguities.
"""


def combine(matrix: Floats, values: Floats) -> Floats:
    """Turn bands into lanes or back, row by row. A result is NaN only if a value it needs is."""
    missing = np.isnan(values)
    return np.where(missing @ (matrix != 0).T, np.nan, np.where(missing, 0.0, values) @ matrix.T)


def wide_lane_coupling(systems: Ints, second_band: Ints) -> Floats:
    """Tell by row how far that mode moves each other lane per cycle of the pair's wide lane."""
    moves = combine(LANES_FROM_BANDS, as_second(IONOSPHERE_MODE[systems], second_band))
    coupling: Floats = moves / moves[:, WIDE_LANE, None]
    coupling[:, WIDE_LANE] = 0.0
    return coupling


class LaneSigmas(NamedTuple):
    """This record holds a standard deviation in cycles for each kind of lane."""

    narrow: float
    wide: float
    extra_wide: float

    def by_lane(self) -> Floats:
        """Return the sigmas as one value for each lane column."""
        return np.array([self.narrow, self.wide, *[self.extra_wide] * (BAND_COUNT - 2)])


@dataclass(frozen=True)
class RangeQuality:
    """This tells how well a network knows the ranges to its satellites, with a row for each.

    A clock takes up its orbit's error as the stations see it. A rover is left with the orbit's
    sigma times the angle between its own line of sight and that from the stations' centre.
    """

    satellites: Ints
    clock_sigma_m: Floats
    """This grows where few stations see the satellite, or all see it low."""
    orbit_sigma_m: Floats
    """This is for each direction across the line of sight."""
    centre_m: Floats
    """This is the weighted mean position of the stations that see the satellite."""


@dataclass(frozen=True)
class Corrections:
    """Corrections have one row per satellite. Biases are subtracted, and NaN where unknown."""

    ephemeris: Ephemeris
    code_bias_m: Floats
    """The axes are satellite, band and tracking rank."""
    phase_bias_m: Floats
    """The axes are satellite and band. The IFCB is included."""
    ifcb_m: Floats
    """This is each satellite's IFCB by itself, where the source gives it."""
    lane_sigma_cycles: Floats
    """The axes are satellite and lane. A sigma is zero where the source gives none."""
    discontinuity: Ints
    """A satellite's ambiguities restart when its counter changes."""
    antenna_in_wide_lane: bool = True
    withdrawn: dict[str, str] = field(default_factory=dict)
    """This tells why a satellite, by name, is not served although it is observed."""
    antenna_model: str = ""
    """The corrections hold with this ANTEX file, such as IGS20_2335, if their source names one."""
    atmosphere: RegionalAtmosphere | None = None
    """It goes with these orbits and clocks, and may be some seconds older than they are."""
    range_quality: RangeQuality | None = None
    """It has rows of its own, and may be some minutes old."""

    @property
    def time(self) -> GpsTime:
        """Return the epoch of the corrections."""
        return self.ephemeris.time

    @property
    def satellites(self) -> Ints:
        """Return the satellite of each row."""
        return self.ephemeris.satellites


@dataclass(frozen=True)
class Fcbs(OnBandPairs):
    """A float ambiguity minus its fractional cycle bias (FCB) is an integer.

    The arrays are by satellite and lane.
    """

    time: GpsTime
    satellites: Ints
    cycles: Floats
    sigma_cycles: Floats
    stations: Ints
    discontinuity: Ints
    """This counter names the clock datum that each satellite's values belong to."""


@dataclass(frozen=True)
class FcbResiduals(OnBandPairs):
    """This is what the FCBs leave of the float ambiguities, a row per station and satellite."""

    time: GpsTime
    stations: tuple[str, ...]
    satellites: Ints
    cycles: Floats
    """The columns are lanes, the others given the wide lane. NaN marks a missing one."""
