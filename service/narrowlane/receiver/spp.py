"""Single point positioning (SPP) on ionosphere-free code. It needs no starting value."""

import math
from dataclasses import dataclass

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.constants import EARTH_RADIUS_M, EARTH_ROTATION_RAD_S, LIGHT_SPEED_M_S
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.signals import IONOSPHERE_FACTOR, range_and_ionosphere
from narrowlane.gnss.systems import PER_SYSTEM
from narrowlane.models.satellite.states import SatelliteStates
from narrowlane.receiver.cycle_slips import Tracks
from narrowlane.receiver.epoch_lsq import least_squares, worst_test
from narrowlane.receiver.observed_minus_computed import with_clocks

_ZENITH_DELAY_M = 2.4
_CODE_SIGMA_M = 3.0
_OUTLIER_SIGMAS = 6.0
_CONVERGED_M = 100.0
"""A step this short leaves a linearisation error below a millimetre."""
_ITERATIONS = 10


@dataclass(frozen=True)
class SppSolution:
    """This is an Earth-fixed position from code alone, which is good to metres."""

    position_m: Floats
    covariance_m2: Floats
    satellites: Ints


def single_point_position(
    tracks: Tracks, satellite_states: SatelliteStates, guess_m: Floats | None
) -> SppSolution | None:
    """Solve for the position, or give None when the satellites are too few or disagree."""
    tracks, rows = with_clocks(tracks, satellite_states)
    position_m = np.zeros(3) if guess_m is None else guess_m.copy()
    covariance_m2, kept = np.empty((3, 3)), np.ones(rows.size, np.bool_)
    given = (
        tracks.satellites,
        tracks.code_m,
        satellite_states.motion,
        satellite_states.clock_m,
        rows,
    )
    if not _solve(*given, position_m, covariance_m2, kept):
        return None
    return SppSolution(position_m, covariance_m2, tracks.satellites[kept])


@kernel
def _solve(
    satellites: Ints,
    code_m: Floats,
    motion: Floats,
    clock_m: Floats,
    rows: Ints,
    position_m: Floats,
    covariance_m2: Floats,
    kept: Bools,
) -> bool:
    """Improve the position, fill in its covariance, and strike outliers from `kept`."""
    sent_m, ranges_m = _at_transmission(satellites, code_m, motion, clock_m, rows)
    needed = 0
    for _ in range(_ITERATIONS + satellites.size):
        design, misfits = _linearise(satellites, sent_m, ranges_m, kept, position_m)
        covariance, step, redundancy = least_squares(design, misfits, kept)
        if redundancy < needed or not math.isfinite(step[0] + step[1] + step[2]):
            return False
        for axis, other in np.ndindex(3, 3):
            position_m[axis] += step[axis] * (other == 0)
            covariance_m2[axis, other] = covariance[axis, other]
        if max(abs(step[0]), abs(step[1]), abs(step[2])) < _CONVERGED_M:
            worst, test = worst_test(design, misfits, covariance, step)
            if test <= _OUTLIER_SIGMAS:
                return True
            kept[worst], needed = False, 1
    return False


@kernel_part
def _at_transmission(
    satellites: Ints, code_m: Floats, motion: Floats, clock_m: Floats, rows: Ints
) -> tuple[Floats, Floats]:
    """Give the satellites' positions, and their ionosphere-free ranges without their clocks."""
    sent_m, ranges_m = np.empty((rows.size, 3)), np.empty(rows.size)
    for row, place in enumerate(rows):
        factors = IONOSPHERE_FACTOR[satellites[row] // PER_SYSTEM]
        ranges_m[row] = range_and_ionosphere(code_m[row], factors)[0] + clock_m[place]
        travel_s = ranges_m[row] / LIGHT_SPEED_M_S
        for axis in range(3):
            sent_m[row, axis] = motion[place, 0, axis] - motion[place, 1, axis] * travel_s
    return sent_m, ranges_m


@kernel_part
def _linearise(
    satellites: Ints, sent_m: Floats, ranges_m: Floats, kept: Bools, position_m: Floats
) -> tuple[Floats, Floats]:
    """Give the weighted design, for the position and one clock per system, and the residuals."""
    clocks = 1 + satellites[-1] // PER_SYSTEM if kept.size else 1
    design, misfits = np.zeros((kept.size, 3 + clocks)), np.zeros(kept.size)
    x, y, z = position_m[0], position_m[1], position_m[2]
    for row in range(kept.size):
        towards = sent_m[row, 0] - x, sent_m[row, 1] - y, sent_m[row, 2] - z
        distance_m = math.sqrt(towards[0] ** 2 + towards[1] ** 2 + towards[2] ** 2)
        upwards_m = (towards[0] * x + towards[1] * y + towards[2] * z) / EARTH_RADIUS_M
        sine = min(max(upwards_m / distance_m, 0.1), 1.0)
        sagnac_m = (
            EARTH_ROTATION_RAD_S * (sent_m[row, 0] * y - sent_m[row, 1] * x) / LIGHT_SPEED_M_S
        )
        weight = kept[row] * sine / _CODE_SIGMA_M
        misfits[row] = weight * (ranges_m[row] - distance_m - sagnac_m - _ZENITH_DELAY_M / sine)
        design[row, 3 + satellites[row] // PER_SYSTEM] = weight
        for axis in range(3):
            design[row, axis] = -weight * towards[axis] / distance_m
    return design, misfits
