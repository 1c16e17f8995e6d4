"""The PPP filter's observation equations (Qu et al. 2021, equations 2 and 3).

For each satellite and combination, with everything modelled already taken off:

    code  = geometry + factor * ionosphere + receiver code bias + satellite code bias
    phase = geometry - factor * ionosphere + receiver phase drift + IFCB + wind-up + ambiguity
    geometry = position + receiver clock + system bias + troposphere + range error + turbulence

A combination is one band, or the ionosphere-free one of two. The receiver's biases on the clock
pair go into its clock and the ionosphere, so only further bands have bias states; the satellite's
have states only where no product is to be used. A GLONASS channel's code bias takes the place of
the satellite's.
"""

import math

import numpy as np

from narrowlane.estimation.kalman import Equations
from narrowlane.estimation.states import ABSENT
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.kernels import kernel_part
from narrowlane.gnss.signals import BAND_COUNT, WAVELENGTH_M
from narrowlane.receiver.ppp.combinations import LinearCombinations, combined, unshared_variance
from narrowlane.receiver.ppp.states import FilterInput, StateIndices
from narrowlane.receiver.prefit import PrefitResiduals

_DELAY_PER_HEIGHT = -2.9e-4
"""The change of the zenith delay with height, near sea level."""
_MOST_TERMS = 17


@kernel_part
def ppp_equations(
    prefit: PrefitResiduals, observed: FilterInput, indices: StateIndices
) -> Equations:
    """Form the observation equations, laid out by code or phase, satellite, and combination."""
    mapping, combinations = prefit.troposphere_mapping, observed.combinations
    to_position, at_marker_m = position_partials(prefit.line_of_sight, mapping, observed.marker_m)
    used = np.zeros(observed.band_variances.shape, np.bool_)
    values_m, variances, count = np.empty(used.size), np.empty(used.size), 0
    for phase, row, band in np.ndindex(used.shape):
        value_m = observed.phase_m[row, band] if phase else observed.code_m[row, band]
        variance = unshared_variance(combinations, observed.band_variances[phase], row, band)
        if math.isfinite(value_m + variance):
            values_m[count] = value_m + at_marker_m[row] * (indices.position[0] != ABSENT)
            used[phase, row, band], variances[count], count = True, variance, count + 1
    terms = _terms(used, count, indices, combinations, prefit, to_position)
    return Equations(used, values_m[:count], variances[:count], _groups(used), *terms)


@kernel_part
def position_partials(
    line_of_sight: Floats, mapping: Floats, marker_m: Floats
) -> tuple[Floats, Floats]:
    """Give each range's partial derivatives by the position, and their product with the marker.

    The state is the whole position, so that product is added to the prefit residual.
    """
    radius_m = math.sqrt(marker_m[0] ** 2 + marker_m[1] ** 2 + marker_m[2] ** 2)
    partials, at_marker_m = np.empty((len(mapping), 3)), np.zeros(len(mapping))
    for row in range(len(mapping)):
        for axis in range(3):
            dztd_dheight = _DELAY_PER_HEIGHT * mapping[row, 0] * marker_m[axis] / radius_m
            partials[row, axis] = dztd_dheight - line_of_sight[row, axis]
            at_marker_m[row] += partials[row, axis] * marker_m[axis]
    return partials, at_marker_m


@kernel_part
def _terms(
    used: Bools,
    count: int,
    at: StateIndices,
    combinations: LinearCombinations,
    prefit: PrefitResiduals,
    to_position: Floats,
) -> tuple[Ints, Floats]:
    """Give each equation's states, and its partial derivatives with respect to them."""
    columns, partials = np.full((count, _MOST_TERMS), ABSENT), np.zeros((count, _MOST_TERMS))
    family, mapping, equation = prefit.family, prefit.troposphere_mapping, -1
    wavelength_m = np.empty(prefit.phase_m.shape)
    for row, band in np.ndindex(wavelength_m.shape):
        wavelength_m[row, band] = WAVELENGTH_M[prefit.systems[row], band]
    wavelength_m = combined(combinations, wavelength_m)
    for phase, row, band in np.ndindex(used.shape):
        if not used[phase, row, band]:
            continue
        equation += 1
        factor = combinations.ionosphere_factor[row, band]
        receiver_bias = at.phase_drift if phase else at.receiver_code_bias
        terms = (
            (at.position[0], to_position[row, 0]),
            (at.position[1], to_position[row, 1]),
            (at.position[2], to_position[row, 2]),
            (at.troposphere[0], mapping[row, 0]),
            (at.troposphere[1], mapping[row, 1]),
            (at.troposphere[2], mapping[row, 2]),
            (at.clock, 1.0),
            (at.system_bias[family[row]], 1.0),
            (at.range_error[row], 1.0),
            (at.turbulence[row], 1.0),
            (at.clock_age[row], 1.0),
            (at.ionosphere[row], -factor if phase else factor),
            (receiver_bias[family[row], band], 1.0),
            (at.ambiguity[row, band] if phase else at.satellite_code_bias[row, band], 1.0),
            (at.ifcb[row, band] if phase else ABSENT, combinations.coefficient[row, band]),
            (at.wind_up if phase else ABSENT, wavelength_m[row, band]),
            (at.shared_noise[phase, row], combinations.shared_share[row, band]),
        )
        for place, (state, partial) in enumerate(terms):
            if state != ABSENT:
                columns[equation, place], partials[equation, place] = state, partial
    return columns, partials


@kernel_part
def _groups(used: Bools) -> Ints:
    """The ionosphere hides which of a satellite's first two phases has slipped, so both leave."""
    groups, count = np.full(used.size, 0), 0
    for phase in range(2):
        for row in range(used.shape[1]):
            first = count
            for band in range(BAND_COUNT):
                if used[phase, row, band]:
                    groups[count] = first if phase and count == first + 1 else count
                    count += 1
    return groups[:count]
