"""What the errors of a network's own orbits and clocks leave in a receiver's ranges."""

import math

import numpy as np

from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.kernels import kernel
from narrowlane.gnss.rows import indices_in
from narrowlane.models.satellite.broadcast_error import orbit_errors_m

_UNLISTED_M = 0.04
"""A satellite that the quality lacks has just risen at its first station, and gets this sigma."""


def range_errors_m(
    corrections: Corrections, rows: Ints, line_of_sight: Floats
) -> tuple[Floats, Floats]:
    """Give the sigmas of the slow and the fast error in the ranges to these rows' satellites.

    Each gets half the clock's sigma. The rest is in the lanes' sigmas and the learned noise.
    """
    ephemeris, quality = corrections.ephemeris, corrections.range_quality
    broadcast_m = orbit_errors_m(ephemeris, rows, line_of_sight)
    if quality is None:
        return broadcast_m, np.zeros(rows.size)
    listed = indices_in(quality.satellites, ephemeris.satellites.take(rows))
    stated = quality.clock_sigma_m, quality.orbit_sigma_m, quality.centre_m
    orbit_m, clock_m = _at_receiver(ephemeris.orbit_m, rows, line_of_sight, listed, *stated)
    half_m = clock_m / 2
    return np.sqrt(orbit_m**2 + broadcast_m**2 + half_m**2), half_m


@kernel
def _at_receiver(
    orbit_m: Floats,
    rows: Ints,
    line_of_sight: Floats,
    listed: Ints,
    clock_sigma_m: Floats,
    orbit_sigma_m: Floats,
    centre_m: Floats,
) -> tuple[Floats, Floats]:
    of_orbit_m, of_clock_m = np.zeros(rows.size), np.full(rows.size, _UNLISTED_M)
    for row, entry in enumerate(listed):
        if entry >= 0:
            along_m = squares_m2 = 0.0
            for axis in range(3):
                part_m = orbit_m[rows[row], 0, axis] - centre_m[entry, axis]
                along_m += part_m * line_of_sight[row, axis]
                squares_m2 += part_m**2
            angle_rad = math.sqrt(max(2 - 2 * along_m / math.sqrt(squares_m2 + 1), 0.0))
            of_orbit_m[row], of_clock_m[row] = (
                orbit_sigma_m[entry] * angle_rad,
                clock_sigma_m[entry],
            )
    return of_orbit_m, of_clock_m
