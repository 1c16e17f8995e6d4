"""A rover's use of the regional atmosphere (PPP-RTK).

The float filter knows nothing of it. Each epoch's float solution is conditioned on the delays
interpolated to the rover, and is fixed with the nearest station's phase biases. Plain PPP-AR goes
on beside that, with integers of its own, so a rover that leaves the network loses nothing.
"""

from dataclasses import replace

import numpy as np

from narrowlane.gnss.atmosphere import RegionalAtmosphere
from narrowlane.gnss.corrections import LaneSigmas
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.systems import Family
from narrowlane.gnss.time import SECOND
from narrowlane.models.propagation.kriging import LocalAtmosphere, interpolate
from narrowlane.receiver.ppp.filter import FloatSolution
from narrowlane.receiver.ppp.pseudo_observations import constrain, with_regional_biases
from narrowlane.rover.resolution_settings import ResolutionSettings

OLDEST_ATMOSPHERE_S = 60.0
NEAR_M = 50e3
"""This near to a station, the regional fix is preferred whatever the sigmas say."""
_FARTHEST_M = 200e3
"""Real rovers gained nothing from a station 270 km away, and one fixed wrongly with it."""
_CONFIRMATION_S = 20.0
"""Near a station a fix does not rest on a float that has yet to converge, so it is trusted soon."""
_FLOORS = LaneSigmas(narrow=0.0, wide=0.0, extra_wide=0.01)
"""The conditioned estimate already allows for the receiver's own biases."""


def regional_resolution(settings: ResolutionSettings, local: LocalAtmosphere) -> ResolutionSettings:
    """Give the settings with which a conditioned solution is fixed.

    The errors of orbits and clocks cancel against the stations', so they bar no satellite.
    """
    confirmation_s = _CONFIRMATION_S if local.distance_m <= NEAR_M else settings.confirmation_s
    return replace(
        settings, floors=_FLOORS, confirmation_s=confirmation_s, largest_range_error_m=np.inf
    )


def atmosphere_at(
    solution: FloatSolution, atmosphere: RegionalAtmosphere
) -> LocalAtmosphere | None:
    """Interpolate to the rover, or give None if the atmosphere is too old or too far away."""
    prefit, bands = solution.prefit, np.zeros((len(Family), BAND_COUNT), np.bool_)
    if abs(prefit.time - atmosphere.time) > OLDEST_ATMOSPHERE_S * SECOND:
        return None
    rows, columns = np.nonzero(np.isfinite(prefit.phase_m))
    bands[prefit.family[rows], columns] = True
    local = interpolate(atmosphere, solution.position_m, prefit.time, bands)
    return local if local and local.distance_m <= _FARTHEST_M else None


def conditioned(
    solution: FloatSolution, local: LocalAtmosphere, critical_value: float
) -> FloatSolution:
    """Give the float solution with the regional delays and phase biases."""
    estimate = constrain(
        solution.estimate, solution.indices, solution.prefit, local, critical_value
    )
    return replace(solution, estimate=estimate, prefit=with_regional_biases(solution.prefit, local))
