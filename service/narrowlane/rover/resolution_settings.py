"""Every threshold of ambiguity resolution, in one place."""

import math
from dataclasses import dataclass

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.corrections import LaneSigmas
from narrowlane.gnss.signals import BAND_COUNT


@dataclass(frozen=True)
class ResolutionSettings:
    """These settings choose the ambiguities, and hold every threshold of their acceptance."""

    cascade: bool = False
    """Fix the extra-wide, wide and narrow lanes in turn, instead of all at once."""
    most_bands: int = BAND_COUNT
    """Per satellite; its other bands stay float."""
    mask_deg: float = 7.0
    largest_range_error_m: float = 0.02
    """A satellite whose orbit and clock are stated to be worse at the rover stays float."""
    floors: LaneSigmas = LaneSigmas(narrow=0.02, wide=0.09, extra_wide=0.03)
    """Biases that belong to this receiver and antenna, added to the products' sigmas."""
    success_rate: float = 0.1
    """A subset with a lower bootstrapped success rate is not searched."""
    fewest_ambiguities: int = 4
    max_phase_misfit: float = 10.0
    """Above this, so many phases were rejected that the others may agree on a wrong place."""

    bias_test: float = 3.5
    most_biased_lanes: int = 3
    fewest_to_find_biases: int = 12
    """A lane whose w-test exceeds the value loses its weight, if so many satellites remain."""
    max_chi2_per_ambiguity: float = 2.5
    narrow_lane_rms_cycles: float = 0.15
    """Beyond either, the floats fit no integers. Random ones come within 0.17 cycle of some."""

    least_variance_factor: float = 0.6
    initial_caution: float = 0.5
    initial_caution_s: float = 240.0
    """The factor is larger by this share at first, until the filter has learned the noise."""
    calm_turbulence_m: float = 0.003
    caution_per_turbulence_m: float = 150.0
    independent_satellites: int = 14
    """Beyond so many, satellites share their turbulence, and the factor grows with it."""

    partial_risk: float = 0.06
    """Those combinations are fixed on which all candidates agree, but for this probability."""
    first_risk: float = 0.004
    continued_risk: float = 0.05
    confirmed_risk: float = 0.001
    """The position may be elsewhere with these probabilities, to begin, go on and be confirmed."""
    elsewhere_horizontal_m: float = 0.07
    elsewhere_vertical_m: float = 0.14
    satellite_separation_test: float = 1.0
    system_separation_test: float = 10.0
    """Without a satellite or a system, no other place may fit better by this chi-square."""
    confirmation_s: float = 180.0
    """A fix that has passed these tests for so long is confirmed."""
    held_chi2_per_ambiguity: float = 4.0
    held_difference_test: float = 10.0
    """It is then held up to this chi-square, until other integers are this much nearer."""

    settled_cycles: float = 0.08
    settled_range_m: float = 0.003
    """A satellite counts as fixed when the fix leaves a band, or its range, this certain."""
    fewest_satellites: int = 5
    smallest_share: float = 0.3
    horizontal_sigma_m: float = 0.03
    vertical_sigma_m: float = 0.06
    """What `fixed` promises. A few satellites out of many fit some wrong place too easily."""

    def is_precise(self, sigma_enu_m: Floats) -> bool:
        """Tell whether these sigmas are as small as `fixed` promises."""
        east, north, up = sigma_enu_m.tolist()
        return bool(
            math.hypot(east, north) <= self.horizontal_sigma_m and up <= self.vertical_sigma_m
        )
