"""Time-differenced carrier phase (TDCP), which moves a position on between the filter's epochs.

While arcs continue, the ambiguities drop out of the phases' change, and the ionosphere out of its
combination. Only the move and the receiver's clock remain, at a tenth of the filter's cost.
"""

import math
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.rows import indices_in
from narrowlane.gnss.signals import BAND_COUNT, IONOSPHERE_FACTOR, range_and_ionosphere
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.time import GpsTime
from narrowlane.receiver.epoch_lsq import least_squares, worst_test
from narrowlane.receiver.ppp.equations import position_partials
from narrowlane.receiver.ppp.filter import FloatSolution
from narrowlane.receiver.ppp.stochastic import NoiseModel, NoiseSettings
from narrowlane.receiver.prefit import PrefitResiduals

_AMPLIFICATION = 3 * math.sqrt(2)
"""Of one phase's noise, by the ionosphere-free combination and the difference in time."""
_LEAST_PHASE_M, _TURBULENCE_SHARE = 0.0015, 0.13
"""In half a minute the turbulence moves a range as much as a phase noise of this share does."""
_LEAST_REDUNDANCY, _MOST_OUTLIERS = 2, 2
_LEAST_SHARE = 0.7
"""With a smaller share of the reference's satellites, the filter runs instead."""


class TdcpReference(NamedTuple):
    """These are the phases, by satellite and band, at an epoch whose position is known."""

    time: GpsTime
    age_s: float
    satellites: Ints
    arcs: Ints
    """Changes with a slip, or a new clock datum."""
    phase_m: Floats
    """Less the position and the troposphere; NaN unless the filter accepted it."""
    troposphere_m: Floats

    def save(self) -> StateRecord:
        """Give the state record of these phases."""
        return StateRecord(
            "tdcp reference",
            time=self.time,
            correction_age_s=self.age_s,
            satellites=self.satellites,
            arcs=self.arcs,
            phase_m=self.phase_m,
            troposphere_m=self.troposphere_m,
        )

    @classmethod
    def from_record(cls, record: StateRecord) -> "TdcpReference":
        """Build the reference that `save` recorded."""
        record.expect("tdcp reference")
        keys = "time", "correction_age_s", "satellites", "arcs", "phase_m", "troposphere_m"
        return cls(*(record[key] for key in keys))


class TdcpSolution(NamedTuple):
    """This is a position that follows from the reference's and the change of the phases."""

    position_m: Floats
    covariance_m2: Floats
    """What the time difference adds."""
    satellites: Ints


def tdcp_reference_at(
    float_solution: FloatSolution, marker_m: Floats, position_m: Floats
) -> TdcpReference:
    """Take the phases of a solution that was modelled at `marker_m` and found `position_m`."""
    prefit, troposphere_m = (
        float_solution.prefit,
        float_solution.estimate.values.take(float_solution.indices.troposphere),
    )
    given = (
        float_solution.combinations.used,
        float_solution.phase_used,
        position_m - marker_m,
        marker_m,
    )
    arcs, phase_m = _reference_phases(prefit, *given, troposphere_m)
    return TdcpReference(prefit.time, prefit.age_s, prefit.satellites, arcs, phase_m, troposphere_m)


def tdcp_update(
    reference: TdcpReference, prefit: PrefitResiduals, marker_m: Floats, noise: NoiseModel
) -> TdcpSolution | None:
    """Solve for the move since the reference, from residuals that were modelled at `marker_m`.

    The result is None if too few arcs continue, or if they disagree.
    """
    phase_m = max(_LEAST_PHASE_M, math.hypot(noise.phase_m, _TURBULENCE_SHARE * noise.turbulence_m))
    settings = noise.settings._replace(phase_m=phase_m)
    sound, move_m, covariance_m2, kept = _tdcp_update(reference, prefit, marker_m, settings)
    return (
        TdcpSolution(marker_m + move_m, covariance_m2, prefit.satellites[kept]) if sound else None
    )


@kernel
def _reference_phases(
    prefit: PrefitResiduals,
    combination_used: Bools,
    phase_used: Bools,
    move_m: Floats,
    marker_m: Floats,
    troposphere_m: Floats,
) -> tuple[Ints, Floats]:
    partials, _ = position_partials(prefit.line_of_sight, prefit.troposphere_mapping, marker_m)
    arcs, phase_m = np.full(prefit.arcs.shape, 0), np.full(prefit.phase_m.shape, np.nan)
    for row in range(len(arcs)):
        known_m, sound = 0.0, True
        for axis in range(3):
            known_m += partials[row, axis] * move_m[axis]
            known_m += prefit.troposphere_mapping[row, axis] * troposphere_m[axis]
        for band in range(BAND_COUNT):
            offered = combination_used[row, band] and not math.isnan(prefit.phase_m[row, band])
            sound = sound and (phase_used[row, band] or not offered)
        for band in range(BAND_COUNT * sound):
            arcs[row, band] = prefit.arcs[row, band] + prefit.discontinuity[row]
            phase_m[row, band] = prefit.phase_m[row, band] - known_m
    return arcs, phase_m


@kernel
def _tdcp_update(
    reference: TdcpReference, prefit: PrefitResiduals, marker_m: Floats, noise: NoiseSettings
) -> tuple[bool, Floats, Floats, Bools]:
    design, misfits, kept = _changes(reference, prefit, marker_m, noise)
    move_m, covariance_m2 = np.zeros(3), np.zeros((3, 3))
    for _ in range(_MOST_OUTLIERS + 1):
        covariance, step, redundancy = least_squares(design, misfits, kept)
        if redundancy < max(_LEAST_REDUNDANCY, _LEAST_SHARE * reference.satellites.size - 4):
            break
        worst, test = worst_test(design, misfits, covariance, step)
        if test <= noise.outlier_test and math.isfinite(step[0]):
            for axis, other in np.ndindex(3, 3):
                move_m[axis], covariance_m2[axis, other] = step[axis], covariance[axis, other]
            return True, move_m, covariance_m2, kept
        design[worst], misfits[worst], kept[worst] = 0.0, 0.0, False
    return False, move_m, covariance_m2, kept


@kernel_part
def _changes(
    reference: TdcpReference, prefit: PrefitResiduals, marker_m: Floats, noise: NoiseSettings
) -> tuple[Floats, Floats, Bools]:
    """Give the weighted design and residuals, with one clock for all systems, and the used rows."""
    count, mapping = prefit.satellites.size, prefit.troposphere_mapping
    design, misfits, kept = np.zeros((count, 4)), np.zeros(count), np.zeros(count, np.bool_)
    partials, _ = position_partials(prefit.line_of_sight, mapping, marker_m)
    change_m = np.empty(BAND_COUNT)
    for row, old in enumerate(indices_in(reference.satellites, prefit.satellites)):
        for band in range(BAND_COUNT):
            same = (
                old >= 0
                and reference.arcs[old, band] == prefit.arcs[row, band] + prefit.discontinuity[row]
            )
            change_m[band] = (
                prefit.phase_m[row, band] - reference.phase_m[old, band] if same else np.nan
            )
        range_m = range_and_ionosphere(change_m, IONOSPHERE_FACTOR[prefit.systems[row]])[0]
        if math.isnan(range_m) or prefit.attitude_uncertain[row]:
            continue
        variance = (_AMPLIFICATION * noise.phase_m / math.sin(prefit.elevation_rad[row])) ** 2
        variance += noise.clock_m2_s[prefit.family[row]] * (
            abs(reference.age_s) + abs(prefit.age_s)
        )
        weight = 1 / math.sqrt(variance)
        for axis in range(3):
            design[row, axis] = weight * partials[row, axis]
            range_m -= mapping[row, axis] * reference.troposphere_m[axis]
        design[row, 3], misfits[row], kept[row] = weight, weight * range_m, True
    return design, misfits, kept
