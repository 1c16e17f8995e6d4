"""These are the stochastic model and the limits of the network's clock estimation."""

from dataclasses import dataclass, field

from narrowlane.models.propagation.troposphere_noise import TroposphereNoise

FREE_M = 30.0
"""A state that the observations alone are to decide starts with this sigma."""


@dataclass(frozen=True)
class ClockSettings:
    """These settings give the noise, the tests and the size limits of the clock filter."""

    phase_m: float = 0.012
    code_m: float = 1.2
    """Both are sigmas of the ionosphere-free combination at the zenith."""
    satellite_clock_m2_s: float = 1e-3
    code_offset_m: float = 5.0
    code_offset_m2_s: float = 1e-7
    channel_bias_m: float = 1.5
    """A receiver's code bias differs this much between GLONASS channels."""
    troposphere: TroposphereNoise = field(default_factory=TroposphereNoise)
    ambiguity_m2_s: tuple[float, ...] = (1e-9, 4e-9, 1e-7)
    """This process noise, by orbit kind, absorbs the orbit error that differs between the
    stations."""
    ifcb_m2_s: float = 3e-7
    """The IFCB walks at this rate where no station tracks all three bands that show it."""
    outlier_test: float = 4.5
    jump_test: float = 4.0
    """A clock step of more than so many sigmas of its random walk starts a new datum."""
    consistency_test: float = 3.0
    """A station's phase may differ from the other stations' by so many sigmas."""
    consistency_mask_deg: float = 15.0
    """Lower down, troposphere and multipath would pass for errors of the orbit."""

    most_stations: int = 32
    """So many stations enter the clock filter. All stations give IFCB, FCBs and code biases."""
    most_arcs_for_every_step: int = 400
    """With more arcs, the filter takes normal points, at a fifth of the cost."""
