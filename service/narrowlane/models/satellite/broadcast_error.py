"""What the errors of broadcast orbits leave in a receiver's ranges.

The network's clocks take up an orbit's error along the line of sight from its stations. A receiver
elsewhere sees the satellite from another direction, and is left with the error across the line of
sight times the angle between the two directions.
"""

import numpy as np

from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.ephemeris import BroadcastUse, Ephemeris
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.systems import CONSTELLATIONS

_ACROSS_SIGMA_M = {"E": 0.4, "R": 4.0, "J": 1.5}
_USUAL_ACROSS_SIGMA_M = 1.0
"""These are round figures for the RMS errors along and across the track, against final orbits."""
_RANGE_M = 2.2e7


def orbit_errors_m(ephemeris: Ephemeris, rows: Ints, line_of_sight: Floats) -> Floats:
    """Give the sigma of the range to each of these rows' satellites, or zero on precise orbits."""
    use = ephemeris.broadcast
    if use is None or use.centre_m is None:
        return np.zeros(rows.size)
    from_centre_m = ephemeris.orbit_m[rows, 0] - use.centre_m
    direction = from_centre_m / np.linalg.norm(from_centre_m, axis=1, keepdims=True)
    angle_rad = np.hypot(np.linalg.norm(line_of_sight - direction, axis=1), use.radius_m / _RANGE_M)
    errors_m: Floats = _across_sigmas_m(use, ephemeris.satellites[rows]) * angle_rad
    return errors_m


def errors_among_stations_m(ephemeris: Ephemeris) -> Floats:
    """Give each satellite's sigma for a receiver that is as far from the centre as the stations."""
    if (use := ephemeris.broadcast) is None:
        return np.zeros(ephemeris.satellites.size)
    return _across_sigmas_m(use, ephemeris.satellites) * (2**0.5 * use.radius_m / _RANGE_M)


def _across_sigmas_m(use: BroadcastUse, satellites: Ints) -> Floats:
    sigmas_m, systems = np.zeros(satellites.size), system_index(satellites)
    for letter in CONSTELLATIONS.keys() & use.systems:
        own = systems == CONSTELLATIONS[letter].index
        sigmas_m[own] = _ACROSS_SIGMA_M.get(letter, _USUAL_ACROSS_SIGMA_M)
    return sigmas_m
