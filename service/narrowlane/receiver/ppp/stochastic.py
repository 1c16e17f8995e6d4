"""The stochastic model of one receiver: its observation noise and its process noise.

Code and phase noise grow with 1 / sin(elevation), which is what the residuals of Septentrio,
Trimble, Leica and Javad receivers show.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.kernels import kernel_part
from narrowlane.gnss.signals import BAND_COUNT, HAS_IFCB
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import (
    FAMILIES,
    SATELLITE_LIMIT,
    Family,
    OrbitKind,
)
from narrowlane.gnss.time import SECOND
from narrowlane.models.propagation.troposphere_noise import TroposphereNoise
from narrowlane.receiver.ppp.signal_strength import strength_deficits_db
from narrowlane.receiver.ppp.variance_components import (
    TURBULENCE,
    WHITE,
    PhaseComponents,
    a_priori_components,
)
from narrowlane.receiver.prefit import PrefitResiduals

_RANGE_ERROR_M = tuple(family.range_error_m for family in FAMILIES)
_CLOCK_M2_S = tuple(family.clock_m2_s for family in FAMILIES)


class NoiseSettings(NamedTuple):
    """These are the a-priori sigmas and process noises of the PPP filter."""

    phase_m: float = 0.0009
    code_m: float = 0.2
    turbulence_m: float = 0.0025
    """All three are at the zenith, and hold until the receiver's own are learned. Without a
    turbulence, nothing is learned of the phases."""
    turbulence_correlation_s: float = 200.0
    code_scale: float = 1.15
    """Receivers' code biases differ from the products', which no residual shows."""
    code_inflation: float = 1.5
    """Code errors are correlated in time, so they average out more slowly than their size says."""
    code_floor_m: float = 0.06
    borrowed_code_bias_m: float = 0.5
    missing_code_bias_m: float = 5.0
    scintillation_share: float = 0.05
    """The part of the ionosphere's scatter that acts as phase noise."""
    borrowed_calibration_m_hz: float = 1e-11
    """The phase error of a receiver antenna calibration, per hertz that it is borrowed across."""
    weight_by_family: tuple[float, ...] = (1.0,) * len(Family)
    weight_by_orbit: tuple[float, ...] = (1.0,) * len(OrbitKind)
    strength_margin_db: float = 6.0
    """Where a signal lacks more than this, its variances grow tenfold with every further 10 dB."""
    outlier_test: float = 4.5
    """The w-test's critical value."""

    troposphere: TroposphereNoise = TroposphereNoise()
    climate: bool = True
    """Whether the troposphere starts from the climate's delay, with sigmas that follow from it."""
    antenna_turn_cycles2_s: float = 1e-2
    """A moving antenna turns with its vehicle, which winds all of its phases up alike."""
    ionosphere_m2_s: float = 1e-5
    system_bias_m2_s: float = 1e-5
    """Infinity is white noise."""
    receiver_code_m2_s: float = 1e-6
    channel_bias_m: float = 1.0
    """A receiver's ionosphere-free code bias differs this much between GLONASS channels."""
    receiver_phase_m2_s: float = 1e-8
    """The drift of a receiver's further bands against its first two."""
    ambiguity_m2_s: float = 1e-10
    known_ifcb_m2_s: float = 2e-9
    unknown_ifcb_m2_s: float = 3e-7

    range_error_m: tuple[float, ...] = _RANGE_ERROR_M
    """By family: what orbit, clock and antenna products leave in the range."""
    range_error_by_orbit: tuple[float, ...] = (1.0, 1.0, 5.0)
    """A factor by orbit kind."""
    range_error_correlation_s: float = 3600.0
    clock_m2_s: tuple[float, ...] = _CLOCK_M2_S
    """By family: how fast a satellite clock leaves its extrapolation."""


STATION_NOISE = NoiseSettings(
    phase_m=0.0015, turbulence_m=0.0, code_scale=1.0, strength_margin_db=math.inf, climate=False
)
"""A reference station's position is known, so its ambiguities do with a simpler model."""

_PRIOR_SAMPLES = 10.0
_FORGETTING = 0.98
_LARGEST_SIGMAS = 4.0
"""So that an outlier teaches little."""
_LARGEST_CORRELATION = 0.9


class CodeVarianceEstimate(NamedTuple):
    """These running sums give a receiver's code noise at the zenith, and its autocorrelation."""

    code_squares_m2: Floats
    code_samples: Floats
    """Both by family and band."""
    previous: Floats
    """The last residuals in units of the usual noise, by satellite id and band."""
    lag1_autocorrelation_sums: Floats
    """The sums of products and of squares of successive residuals."""


def _empty_code_variance() -> CodeVarianceEstimate:
    by_signal, previous = (len(Family), BAND_COUNT), np.full((SATELLITE_LIMIT, BAND_COUNT), np.nan)
    return CodeVarianceEstimate(
        np.zeros(by_signal), np.zeros(by_signal), previous, np.array([0, _PRIOR_SAMPLES])
    )


@dataclass
class NoiseModel:
    """A noise model joins the a-priori settings and what the receiver's residuals have shown."""

    settings: NoiseSettings = field(default_factory=NoiseSettings)
    code_variance: CodeVarianceEstimate = field(default_factory=_empty_code_variance)
    phase_components: PhaseComponents = field(default_factory=a_priori_components)

    @property
    def phase_m(self) -> float:
        """This is the phases' white noise at the zenith, as it has been learned."""
        return self.settings.phase_m * math.sqrt(self.phase_components.factors[WHITE])

    @property
    def turbulence_m(self) -> float:
        """This is the turbulence at the zenith, as it has been learned."""
        return self.settings.turbulence_m * math.sqrt(self.phase_components.factors[TURBULENCE])

    def save(self) -> StateRecord:
        """Give the state record of what has been learned about the receiver."""
        return StateRecord("noise model", phases=self.phase_components.save(), **self._tables())

    def load(self, record: StateRecord) -> None:
        """Take over the state that `save` recorded."""
        record.expect("noise model")
        record.fill(**self._tables())
        if phases := record.get("phases"):
            self.phase_components.load(phases)

    def _tables(self) -> dict[str, Floats]:
        code = self.code_variance
        return {
            "code_squares_m2": code.code_squares_m2,
            "code_samples": code.code_samples,
            "previous_code_residuals": code.previous,
            "code_autocorrelation_sums": code.lag1_autocorrelation_sums,
        }


class ProcessNoise(NamedTuple):
    """This holds, by satellite, the sigmas of three range errors and the walks of two states."""

    range_error_m: Floats
    turbulence_m: Floats
    clock_age_m: Floats
    ionosphere_m2_s: Floats
    ambiguity_m2_s: Floats
    """By band too."""


@kernel_part
def update_code_variance(
    code_variance: CodeVarianceEstimate, code_m: float, prefit: PrefitResiduals, residual_m: Floats
) -> None:
    """Add code residuals by satellite and band. `code_m` is the noise that was first assumed."""
    sums = (
        _code_variance_m2(code_variance, code_m),
        code_variance.code_squares_m2,
        code_variance.code_samples,
    )
    standardised = _add_squares(residual_m, prefit.elevation_rad, prefit.family, *sums)
    for place, gain in enumerate(
        _replace_previous(code_variance.previous, prefit.satellites, standardised)
    ):
        code_variance.lag1_autocorrelation_sums[place] = (
            _FORGETTING * code_variance.lag1_autocorrelation_sums[place] + gain
        )


@kernel_part
def band_variances(
    settings: NoiseSettings,
    code_variance: CodeVarianceEstimate,
    factors: Floats,
    prefit: PrefitResiduals,
) -> Floats:
    """Give the observations' variances by code or phase, satellite, and band."""
    variances = np.empty((2, prefit.satellites.size, BAND_COUNT))
    inflation = settings.code_inflation * _multipath_factor(settings, code_variance)
    variance_m2 = _code_variance_m2(code_variance, settings.code_m)
    sines = _effective_sines(settings, prefit)
    for row, family in enumerate(prefit.family):
        weight = (
            settings.weight_by_family[family] * settings.weight_by_orbit[prefit.orbit_kind[row]]
        )
        sine, better = sines[row], 0
        for band in range(BAND_COUNT):
            better += (
                math.isfinite(prefit.code_m[row, band]) and not prefit.code_bias_missing[row, band]
            )
        for band in range(BAND_COUNT):
            code_m2 = inflation**2 * variance_m2[family, band] / sine**2 + settings.code_floor_m**2
            code_m2 *= settings.code_scale**2
            code_m2 += prefit.code_bias_borrowed[row, band] * settings.borrowed_code_bias_m**2
            # A code without a bias is left out, unless the satellite has no two better ones.
            if prefit.code_bias_missing[row, band]:
                code_m2 = np.nan if better >= 2 else settings.missing_code_bias_m**2
            phase_m2 = (
                factors[WHITE] * (settings.phase_m / sine) ** 2
                + (settings.scintillation_share * prefit.ionosphere_scatter_m[row]) ** 2
                + (settings.borrowed_calibration_m_hz * prefit.borrowed_hz[row, band]) ** 2
            )
            variances[0, row, band], variances[1, row, band] = code_m2 / weight, phase_m2 / weight
    return variances


@kernel_part
def process_noise_of(
    settings: NoiseSettings,
    code_variance: CodeVarianceEstimate,
    factors: Floats,
    prefit: PrefitResiduals,
    last_seen: Ints,
    ifcb_product: Bools,
) -> ProcessNoise:
    """Give this epoch's process noise.

    `last_seen` is by satellite id, and `ifcb_product` by family and band.
    """
    count, sines = prefit.satellites.size, _effective_sines(settings, prefit)
    # Without turbulence states, the range errors have to hold the multipath.
    multipath = 1.0 if settings.turbulence_m else _multipath_factor(settings, code_variance)
    ambiguity_m2_s = np.full((count, BAND_COUNT), settings.ambiguity_m2_s)
    process_noise = ProcessNoise(
        np.empty(count), np.empty(count), np.empty(count), np.empty(count), ambiguity_m2_s
    )
    for row, family in enumerate(prefit.family):
        factor = settings.range_error_by_orbit[prefit.orbit_kind[row]] * multipath
        # The usual range error already holds that of well-observed orbits and clocks.
        process_noise.range_error_m[row] = max(
            settings.range_error_m[family] * factor, prefit.orbit_error_m[row]
        )
        zenith_m = settings.turbulence_m * math.sqrt(factors[TURBULENCE])
        process_noise.turbulence_m[row] = math.hypot(
            zenith_m / sines[row], prefit.clock_error_m[row]
        )
        process_noise.clock_age_m[row] = math.sqrt(settings.clock_m2_s[family] * abs(prefit.age_s))
        # Room for the change that the phases show, however disturbed the ionosphere is.
        elapsed_s = (prefit.time - last_seen[prefit.satellites[row]]) / SECOND
        observed_m2_s = prefit.ionosphere_rate_m_s[row] ** 2 * elapsed_s
        process_noise.ionosphere_m2_s[row] = settings.ionosphere_m2_s + observed_m2_s
        # An IFCB without a state of its own moves the ambiguity, less so if the biases follow it.
        for band in range(BAND_COUNT):
            if HAS_IFCB[family, band] and ifcb_product[family, band]:
                unknown = math.isnan(prefit.phase_bias_m[row, band])
                ifcb_m2_s = settings.unknown_ifcb_m2_s if unknown else settings.known_ifcb_m2_s
                ambiguity_m2_s[row, band] += ifcb_m2_s
                # Clocks of the first band and a further one leave the second with an IFCB.
                if not unknown and math.isnan(prefit.phase_bias_m[row, 1]):
                    ambiguity_m2_s[row, 1] += settings.unknown_ifcb_m2_s
    return process_noise


@kernel_part
def _effective_sines(settings: NoiseSettings, prefit: PrefitResiduals) -> Floats:
    """Give the sine of each elevation, made smaller where the signal is too weak for it."""
    sines = strength_deficits_db(prefit.strength_db_hz, prefit.elevation_rad)
    for row, deficit_db in enumerate(sines):
        excess_db = max(deficit_db - settings.strength_margin_db, 0.0)
        sines[row] = math.sin(prefit.elevation_rad[row]) * 10 ** (-excess_db / 20)
    return sines


@kernel_part
def _multipath_factor(settings: NoiseSettings, code_variance: CodeVarianceEstimate) -> float:
    """Where code errors last longer than usual, a near reflector bends the phase as well."""
    correlation = min(
        code_variance.lag1_autocorrelation_sums[0] / code_variance.lag1_autocorrelation_sums[1],
        _LARGEST_CORRELATION,
    )
    epochs_per_independent_one = (1 + correlation) / (1 - correlation)
    return max(1.0, math.sqrt(epochs_per_independent_one) / settings.code_inflation)


@kernel_part
def _code_variance_m2(code_variance: CodeVarianceEstimate, code_m: float) -> Floats:
    variance_m2 = np.empty(code_variance.code_samples.shape)
    for signal in np.ndindex(variance_m2.shape):
        squares_m2 = code_variance.code_squares_m2[signal] + _PRIOR_SAMPLES * code_m**2
        variance_m2[signal] = squares_m2 / (code_variance.code_samples[signal] + _PRIOR_SAMPLES)
    return variance_m2


@kernel_part
def _add_squares(
    residual_m: Floats,
    elevation_rad: Floats,
    family: Ints,
    variance_m2: Floats,
    squares_m2: Floats,
    samples: Floats,
) -> Floats:
    """Update `squares_m2` and `samples`, and give the residuals in units of their sigma."""
    for cell in np.ndindex(samples.shape):
        squares_m2[cell] *= _FORGETTING
        samples[cell] *= _FORGETTING
    standardised = np.full(residual_m.shape, np.nan)
    for row, band in np.ndindex(residual_m.shape):
        if math.isfinite(residual_m[row, band]):
            signal = family[row], band
            sigmas = (
                residual_m[row, band]
                * math.sin(elevation_rad[row])
                / math.sqrt(variance_m2[signal])
            )
            standardised[row, band] = min(max(sigmas, -_LARGEST_SIGMAS), _LARGEST_SIGMAS)
            squares_m2[signal] += standardised[row, band] ** 2 * variance_m2[signal]
            samples[signal] += 1
    return standardised


@kernel_part
def _replace_previous(previous: Floats, satellites: Ints, now: Floats) -> tuple[float, float]:
    """Replace the previous residuals, and give the sums of products and squares of the pairs."""
    products = squares = 0.0
    for row, band in np.ndindex(now.shape):
        new, old = float(now[row, band]), float(previous[satellites[row], band])
        if not math.isnan(new + old):
            products, squares = products + new * old, squares + (new**2 + old**2) / 2
    previous[:] = np.nan
    for row, band in np.ndindex(now.shape):
        previous[satellites[row], band] = now[row, band]
    return products, squares
