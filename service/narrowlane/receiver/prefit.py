"""Prefit residuals: observed minus computed, with the network's clocks and biases applied."""

import math
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.rows import indices_in, take_rows
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.time import SECOND, GpsTime
from narrowlane.models.satellite.range_errors import range_errors_m
from narrowlane.receiver.observed_minus_computed import ObservedMinusComputed


class PrefitResiduals(NamedTuple):
    """These are the observed minus computed ranges, with clocks and code biases applied.

    Phase biases stay in the float ambiguities. The record is a tuple, so that a kernel can take it
    whole.
    """

    time: GpsTime
    satellites: Ints
    family: Ints
    orbit_kind: Ints
    phase_tracking: Ints
    half_cycle: Bools
    strength_db_hz: Floats
    arcs: Ints
    ionosphere_rate_m_s: Floats
    ionosphere_scatter_m: Floats
    attitude_uncertain: Bools
    borrowed_hz: Floats
    elevation_rad: Floats
    line_of_sight: Floats
    troposphere_mapping: Floats

    code_m: Floats
    phase_m: Floats
    code_bias_m: Floats
    code_bias_borrowed: Bools
    """The bias is that of another tracking of the band."""
    code_bias_missing: Bools
    phase_bias_m: Floats
    """NaN where the band cannot be fixed."""
    ifcb_m: Floats
    lane_sigma_cycles: Floats
    discontinuity: Ints
    age_s: float
    systems: Ints
    orbit_error_m: Floats
    clock_error_m: Floats
    """The corrections add these sigmas to the range, as far as their source tells. The first error
    lasts for an hour, and the second for minutes."""


_UNCHANGED = attrgetter(*PrefitResiduals._fields[: PrefitResiduals._fields.index("code_m")])


def apply_corrections(
    residuals: ObservedMinusComputed, corrections: Corrections
) -> PrefitResiduals:
    """Apply clocks and code biases, and leave out the satellites that have no corrections."""
    rows = indices_in(corrections.satellites, residuals.satellites)
    if rows.size and rows.min() < 0:
        residuals, rows = take_rows(residuals, rows >= 0), rows[rows >= 0]
    ephemeris, age_s = corrections.ephemeris, (residuals.time - corrections.time) / SECOND
    clock_m = ephemeris.clock_m + ephemeris.clock_rate_m_s * age_s if age_s else ephemeris.clock_m
    observed = residuals.code_m, residuals.phase_m, residuals.code_tracking
    return PrefitResiduals._make(
        (
            *_UNCHANGED(residuals),
            *_apply(*observed, residuals.clock_m, rows, clock_m, corrections.code_bias_m),
            corrections.phase_bias_m.take(rows, axis=0),
            corrections.ifcb_m.take(rows),
            corrections.lane_sigma_cycles.take(rows, axis=0),
            corrections.discontinuity.take(rows),
            age_s,
            system_index(residuals.satellites),
            *range_errors_m(corrections, rows, residuals.line_of_sight),
        )
    )


@kernel
def _apply(
    code_m: Floats,
    phase_m: Floats,
    tracking: Ints,
    modelled_clock_m: Floats,
    rows: Ints,
    clock_m: Floats,
    offered_bias_m: Floats,
) -> tuple[Floats, Floats, Floats, Bools, Bools]:
    bias_m, borrowed, missing = _code_biases(offered_bias_m, rows, tracking)
    new_code_m, new_phase_m = np.empty(code_m.shape), np.empty(code_m.shape)
    for row, band in np.ndindex(code_m.shape):
        clock_change_m = clock_m[rows[row]] - modelled_clock_m[row]
        new_code_m[row, band] = code_m[row, band] + clock_change_m - bias_m[row, band]
        new_phase_m[row, band] = phase_m[row, band] + clock_change_m
    return new_code_m, new_phase_m, bias_m, borrowed, missing


@kernel_part
def _code_biases(offered_m: Floats, rows: Ints, tracking: Ints) -> tuple[Floats, Bools, Bools]:
    """Take the bias of the code's own tracking, or else the most preferred one, or else zero."""
    bias_m = np.zeros(tracking.shape)
    borrowed, missing = np.zeros(tracking.shape, np.bool_), np.zeros(tracking.shape, np.bool_)
    for row, band in np.ndindex(tracking.shape):
        value_m = offered_m[rows[row], band, tracking[row, band]]
        borrowed[row, band] = math.isnan(value_m)
        for rank in range(offered_m.shape[2]):
            value_m = offered_m[rows[row], band, rank] if math.isnan(value_m) else value_m
        missing[row, band] = math.isnan(value_m)
        bias_m[row, band] = 0.0 if missing[row, band] else value_m
    return bias_m, borrowed, missing
