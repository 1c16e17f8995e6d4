"""The PPP filter's states: their names, their starting values and how they change."""

import math
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from narrowlane.estimation.states import (
    ABSENT,
    StateSpec,
    allocate,
    declare,
    find_state,
    gauss_markov,
    random_walk,
    state_names,
    white_noise,
)
from narrowlane.estimation.statistics import median_of_few
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.kernels import kernel_part
from narrowlane.gnss.signals import BAND_COUNT, IONOSPHERE_FACTOR, IS_FDMA, range_and_ionosphere
from narrowlane.gnss.systems import Family
from narrowlane.models.propagation.troposphere_noise import TroposphereNoise
from narrowlane.receiver.ppp.combinations import LinearCombinations, ObservationModel
from narrowlane.receiver.ppp.history import SatelliteHistory, ifcb_change_m
from narrowlane.receiver.ppp.iono_prediction import predicted_change
from narrowlane.receiver.ppp.stochastic import NoiseSettings, ProcessNoise
from narrowlane.receiver.prefit import PrefitResiduals

_FREE_M = 30.0
"""The sigma of a state that starts from the code alone."""
_FAMILIES = len(Family)
_RECEIVER_STATES, _STATES_PER_SATELLITE = 8 + _FAMILIES * 2 * BAND_COUNT, 6 + 3 * BAND_COUNT

_POSITION, _CLOCK, _SYSTEM_BIAS, _TROPOSPHERE, _RECEIVER_CODE_BIAS, _PHASE_DRIFT = range(1, 7)
_RANGE_ERROR, _CLOCK_AGE, _SHARED_NOISE, _SATELLITE_CODE_BIAS = range(7, 11)
_IONOSPHERE, _IFCB, _AMBIGUITY, _TURBULENCE, _WIND_UP, _CHANNEL_BIAS = range(11, 17)


class Motion(StrEnum):
    """The position is known, constant, or new at every epoch."""

    KNOWN = "known"
    STATIC = "static"
    KINEMATIC = "kinematic"


_POSITION_WALK_M2_S = {Motion.KNOWN: math.nan, Motion.STATIC: 0.0, Motion.KINEMATIC: math.inf}


class ModelTables(NamedTuple):
    """This is a motion and an observation model for kernels. Tables are by family and band."""

    position_m2_s: float
    combination_count: int
    ifcb_product: Bools
    own_ifcb: Bools
    own_code_bias: Bools
    prediction_span_s: float
    """For how long the ionosphere is predicted when all of a satellite's phases have slipped."""


@cache
def model_tables(motion: Motion, model: ObservationModel, prediction_span_s: float) -> ModelTables:
    """Turn a motion and an observation model into the tables that kernels take."""
    flags = model.has_ifcb_product, model.estimates_ifcb, model.estimates_code_bias
    return ModelTables(
        _POSITION_WALK_M2_S[motion], model.combination_count, *flags, prediction_span_s
    )


class StateIndices(NamedTuple):
    """These are the indices of the states in the estimate, or `ABSENT`."""

    position: Ints
    clock: int
    system_bias: Ints
    """By family."""
    troposphere: Ints
    wind_up: int
    receiver_code_bias: Ints
    phase_drift: Ints
    """Both by family and combination."""
    range_error: Ints
    turbulence: Ints
    clock_age: Ints
    shared_noise: Ints
    """By code or phase, and satellite."""
    satellite_code_bias: Ints
    ionosphere: Ints
    ifcb: Ints
    ambiguity: Ints


class FilterInput(NamedTuple):
    """This is one epoch as the filter takes it."""

    combinations: LinearCombinations
    code_m: Floats
    phase_m: Floats
    """Both by satellite and combination."""
    band_variances: Floats
    """By code or phase, satellite, and band."""
    marker_m: Floats
    troposphere: TroposphereNoise
    wet_delay_m: float
    """The wet delay's state starts from this value."""


@kernel_part
def declare_states(
    prefit: PrefitResiduals,
    observed: FilterInput,
    tables: ModelTables,
    settings: NoiseSettings,
    process_noise: ProcessNoise,
    history: SatelliteHistory,
    old_names: Ints,
    old_values: Floats,
) -> tuple[StateSpec, StateIndices]:
    """Declare the states that this epoch's equations need (Qu et al. 2021, equations 2 and 3)."""
    satellites, family, combinations = prefit.satellites, prefit.family, observed.combinations
    spec = allocate(_RECEIVER_STATES + _STATES_PER_SATELLITE * satellites.size)
    range_m, ionosphere_m, ambiguity_m = _starting_values(prefit, observed)
    names = _arc_names(
        satellites, combinations.second_band, prefit.arcs, prefit.discontinuity, history.restarts
    )

    position = _declare_position(spec, observed.marker_m, tables.position_m2_s)
    clock, system_bias = _declare_clocks(spec, range_m, family, old_names, old_values, settings)
    troposphere = _declare_troposphere(spec, observed.troposphere, observed.wet_delay_m)
    wind_up = ABSENT
    if tables.position_m2_s > 0:
        turning = random_walk(state_names(_WIND_UP), 0.0, 0.0, settings.antenna_turn_cycles2_s, 0.0)
        wind_up = declare(spec, turning)
    receiver = _declare_receiver_biases(spec, family, combinations.used, settings)
    range_errors = _declare_range_errors(spec, satellites, process_noise, settings)
    shared = _declare_shared_noise(
        spec, satellites, combinations.shared_band, observed.band_variances
    )
    code_bias = _declare_code_biases(spec, satellites, family, combinations, tables.own_code_bias)
    _declare_channel_biases(spec, prefit, settings, code_bias)
    ionosphere = np.full(satellites.size, ABSENT)
    if tables.combination_count == 0:
        for row, satellite in enumerate(satellites):
            step_m, walk_m2_s = 0.0, process_noise.ionosphere_m2_s[row]
            if not _any_continues(names[row], ambiguity_m[row], old_names):
                step_m, walk_m2_s = predicted_change(
                    history.trend, satellite, prefit.time, tables.prediction_span_s
                )
            name = state_names(_IONOSPHERE, satellite)
            ionosphere[row] = declare(
                spec, random_walk(name, ionosphere_m[row], _FREE_M, walk_m2_s, step_m)
            )
    ifcb = _declare_ifcb(spec, names, ambiguity_m, family, tables.own_ifcb, settings)
    ifcb_step_m = ifcb_change_m(history, prefit, tables.ifcb_product)
    ambiguity = _declare_ambiguities(
        spec,
        names,
        ambiguity_m,
        process_noise.ambiguity_m2_s,
        ifcb_step_m,
        combinations.coefficient,
    )
    of_receiver = position, clock, system_bias, troposphere, wind_up, *receiver
    return spec, StateIndices(
        *of_receiver, *range_errors, shared, code_bias, ionosphere, ifcb, ambiguity
    )


@kernel_part
def _starting_values(
    prefit: PrefitResiduals, observed: FilterInput
) -> tuple[Floats, Floats, Floats]:
    """Give each satellite's range and ionosphere, and each phase's ambiguity, from the codes."""
    range_m, ionosphere_m = np.empty(prefit.satellites.size), np.empty(prefit.satellites.size)
    ambiguity_m = np.empty(observed.phase_m.shape)
    for row, system in enumerate(prefit.systems):
        factors = IONOSPHERE_FACTOR[system]
        range_m[row], ionosphere_m[row] = range_and_ionosphere(prefit.code_m[row], factors)
        for band in range(BAND_COUNT):
            advance_m = observed.combinations.ionosphere_factor[row, band] * ionosphere_m[row]
            ambiguity_m[row, band] = observed.phase_m[row, band] - range_m[row] + advance_m
    return range_m, ionosphere_m, ambiguity_m


@kernel_part
def _arc_names(
    satellites: Ints, second_band: Ints, arcs: Ints, discontinuity: Ints, restarts: Ints
) -> Ints:
    """Name the ambiguities. A slip on either band of a pair, or a new datum, changes the name."""
    names = np.full(second_band.shape, 0)
    for row, satellite in enumerate(satellites):
        for band, second in enumerate(second_band[row]):
            arc = arcs[row, band] + arcs[row, second] + restarts[satellite, band]
            pair = band + BAND_COUNT * second
            names[row, band] = state_names(_AMBIGUITY, satellite, pair, arc + discontinuity[row])
    return names


@kernel_part
def _declare_position(spec: StateSpec, marker_m: Floats, walk_m2_s: float) -> Ints:
    """Declare the three coordinates, unless the walk is NaN, which means that they are known."""
    indices = np.full(3, ABSENT)
    for axis in range(0 if math.isnan(walk_m2_s) else 3):
        name = state_names(_POSITION, axis)
        indices[axis] = declare(spec, random_walk(name, marker_m[axis], _FREE_M, walk_m2_s, 0.0))
    return indices


@kernel_part
def _declare_clocks(
    spec: StateSpec,
    range_m: Floats,
    family: Ints,
    old_names: Ints,
    old_values: Floats,
    settings: NoiseSettings,
) -> tuple[int, Ints]:
    """Declare the receiver's clock and each family's bias against it, started from the codes."""
    members_m = np.full((_FAMILIES + 1, family.size), np.nan)
    for row in range(family.size):
        known = find_state(old_names, state_names(_SYSTEM_BIAS, family[row]))
        members_m[family[row], row] = range_m[row]
        members_m[-1, row] = range_m[row] - (0.0 if known == ABSENT else old_values[known])
    clock_m = median_of_few(members_m[-1])
    clock = declare(spec, white_noise(state_names(_CLOCK), clock_m, _FREE_M))
    biases = np.full(_FAMILIES, ABSENT)
    for each in range(_FAMILIES):
        name, bias_m = (
            state_names(_SYSTEM_BIAS, each),
            median_of_few(members_m[each]) - clock_m,
        )
        if not math.isnan(bias_m):
            biases[each] = declare(
                spec, random_walk(name, bias_m, _FREE_M, settings.system_bias_m2_s, 0.0)
            )
    return clock, biases


@kernel_part
def _declare_troposphere(spec: StateSpec, noise: TroposphereNoise, start_m: float) -> Ints:
    """Declare the wet zenith delay, and the north and east gradients."""
    indices = np.full(3, ABSENT)
    wet_m, wet_m2_s, gradient_m, gradient_m2_s = noise
    for part in range(3):
        sigma_m, walk_m2_s = (gradient_m, gradient_m2_s) if part else (wet_m, wet_m2_s)
        name = state_names(_TROPOSPHERE, part)
        indices[part] = declare(
            spec, random_walk(name, 0.0 if part else start_m, sigma_m, walk_m2_s, 0.0)
        )
    return indices


@kernel_part
def _declare_receiver_biases(
    spec: StateSpec, family: Ints, used: Bools, settings: NoiseSettings
) -> tuple[Ints, Ints]:
    """Declare the code bias and the phase drift of each further band."""
    code, phase = np.full((_FAMILIES, BAND_COUNT), ABSENT), np.full((_FAMILIES, BAND_COUNT), ABSENT)
    code_m2_s, phase_m2_s = settings.receiver_code_m2_s, settings.receiver_phase_m2_s
    for row, each in enumerate(family):
        for band in range(2, BAND_COUNT):
            if used[row, band] and code[each, band] == ABSENT:
                name = state_names(_RECEIVER_CODE_BIAS, each, band)
                code[each, band] = declare(spec, random_walk(name, 0.0, _FREE_M, code_m2_s, 0.0))
                name = state_names(_PHASE_DRIFT, each, band)
                phase[each, band] = declare(spec, random_walk(name, 0.0, 0.0, phase_m2_s, 0.0))
    return code, phase


@kernel_part
def _declare_range_errors(
    spec: StateSpec, satellites: Ints, process_noise: ProcessNoise, settings: NoiseSettings
) -> tuple[Ints, Ints, Ints]:
    """Declare each range's slow and fast error, and what its clock has lost with age."""
    range_error_m, clock_age_m = process_noise.range_error_m, process_noise.clock_age_m
    range_error, clock_age = np.full(satellites.size, ABSENT), np.full(satellites.size, ABSENT)
    for row, satellite in enumerate(satellites):
        name = state_names(_RANGE_ERROR, satellite)
        range_error[row] = declare(
            spec,
            gauss_markov(name, range_error_m[row], settings.range_error_correlation_s),
        )
    turbulence = np.full(satellites.size, ABSENT)
    for row, sigma_m in enumerate(process_noise.turbulence_m):
        if sigma_m > 0:
            name = state_names(_TURBULENCE, satellites[row])
            turbulence[row] = declare(
                spec, gauss_markov(name, sigma_m, settings.turbulence_correlation_s)
            )
    for row, satellite in enumerate(satellites):
        if clock_age_m[row] > 0:
            clock_age[row] = declare(
                spec, white_noise(state_names(_CLOCK_AGE, satellite), 0.0, clock_age_m[row])
            )
    return range_error, turbulence, clock_age


@kernel_part
def _declare_shared_noise(
    spec: StateSpec, satellites: Ints, shared_band: Ints, variances: Floats
) -> Ints:
    """Declare the noise of the band that two combinations have in common."""
    indices = np.full((2, satellites.size), ABSENT)
    for kind in range(2):
        for row, band in enumerate(shared_band):
            if band >= 0 and math.isfinite(variances[kind, row, band]):
                name = state_names(_SHARED_NOISE, satellites[row], kind)
                sigma_m = math.sqrt(variances[kind, row, band])
                indices[kind, row] = declare(spec, white_noise(name, 0.0, sigma_m))
    return indices


@kernel_part
def _declare_code_biases(
    spec: StateSpec,
    satellites: Ints,
    family: Ints,
    combinations: LinearCombinations,
    estimated: Bools,
) -> Ints:
    indices = np.full((satellites.size, BAND_COUNT), ABSENT)
    for row, satellite in enumerate(satellites):
        for band, second in enumerate(combinations.second_band[row]):
            if combinations.used[row, band] and estimated[family[row], band]:
                name = state_names(_SATELLITE_CODE_BIAS, satellite, band, second)
                indices[row, band] = declare(spec, random_walk(name, 0.0, _FREE_M, 0.0, 0.0))
    return indices


@kernel_part
def _declare_channel_biases(
    spec: StateSpec, prefit: PrefitResiduals, settings: NoiseSettings, indices: Ints
) -> None:
    """Declare the receiver's code bias on each FDMA channel, and enter it for both bands.

    What the two bands' biases differ by goes into the ionosphere and the ambiguities. Satellites
    that share a channel are never in view together, so the satellite names the state.
    """
    for row, satellite in enumerate(prefit.satellites):
        if IS_FDMA[prefit.family[row]]:
            first, second = prefit.phase_tracking[row, 0], prefit.phase_tracking[row, 1]
            name = state_names(_CHANNEL_BIAS, satellite, first, second)
            bias = random_walk(name, 0.0, settings.channel_bias_m, settings.receiver_code_m2_s, 0.0)
            indices[row, 0] = indices[row, 1] = declare(spec, bias)


@kernel_part
def _any_continues(arc_names: Ints, ambiguity_m: Floats, old_names: Ints) -> bool:
    """Tell whether any of one satellite's phases continues an arc that the filter holds."""
    for band in range(BAND_COUNT):
        if not math.isnan(ambiguity_m[band]) and find_state(old_names, arc_names[band]) != ABSENT:
            return True
    return False


@kernel_part
def _declare_ifcb(
    spec: StateSpec,
    arc_names: Ints,
    ambiguity_m: Floats,
    family: Ints,
    estimated: Bools,
    settings: NoiseSettings,
) -> Ints:
    """Declare the IFCB's change since the arc began. The rest of it is in the ambiguity."""
    indices = np.full((family.size, BAND_COUNT), ABSENT)
    for row in range(family.size):
        for band in range(BAND_COUNT):
            if estimated[family[row], band] and not math.isnan(ambiguity_m[row, band]):
                name = arc_names[row, band] + state_names(_IFCB - _AMBIGUITY)
                walk_m2_s = settings.unknown_ifcb_m2_s
                indices[row, band] = declare(spec, random_walk(name, 0.0, 0.0, walk_m2_s, 0.0))
    return indices


@kernel_part
def _declare_ambiguities(
    spec: StateSpec,
    names: Ints,
    start_m: Floats,
    walk_m2_s: Floats,
    step_m: Floats,
    coefficient: Floats,
) -> Ints:
    """Declare the ambiguities. The walk and the step are the band's, times its coefficient."""
    indices = np.full((len(names), BAND_COUNT), ABSENT)
    for row in range(len(names)):
        for band in range(BAND_COUNT):
            start, share = start_m[row, band], coefficient[row, band]
            if not math.isnan(start):
                walk, step = share**2 * walk_m2_s[row, band], share * step_m[row, band]
                indices[row, band] = declare(
                    spec, random_walk(names[row, band], start, _FREE_M, walk, step)
                )
    return indices
