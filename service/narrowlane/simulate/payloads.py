"""What the satellites send: their signals, and the true clocks, biases and IFCB."""

import math

import numpy as np

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.corrections import LANES_FROM_BANDS, combine
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import (
    BAND_COUNT,
    HAS_IFCB,
    IFCB_BAND,
    IONOSPHERE_FACTOR,
    WAVELENGTH_M,
    signal_id,
)
from narrowlane.gnss.systems import CONSTELLATIONS, PER_SYSTEM, Family
from narrowlane.gnss.time import SECOND, GpsTime
from narrowlane.simulate.constellation import Vehicle, WalkerConstellation
from narrowlane.simulate.families import SIMULATED_SYSTEMS
from narrowlane.simulate.scenario import Scenario
from narrowlane.simulate.walks import RandomWalks

_WITHOUT_L5 = "BLOCK IIR-M"


def _signals_of(vehicle: Vehicle) -> list[int]:
    codes = vehicle.properties.signals[: 2 if vehicle.block == _WITHOUT_L5 else None]
    return [signal_id(code) for code in codes] + [-1] * (BAND_COUNT - len(codes))


_SIMULATED_LIMIT = PER_SYSTEM * (1 + CONSTELLATIONS[SIMULATED_SYSTEMS[-1]].index)
"""Random numbers are drawn for the ids below this, whichever satellites a scenario has."""


class Payloads:
    """The payloads have a row per satellite and a column per band. Biases add to observations."""

    def __init__(self, scenario: Scenario, constellation: WalkerConstellation) -> None:
        self.satellites, self.family = constellation.satellites, constellation.family
        self.signals = np.array([_signals_of(each) for each in constellation.vehicles])
        """-1 where a satellite does not send on the band."""
        self.wavelength_m: Floats = WAVELENGTH_M[system_index(self.satellites)]
        self.ionosphere_factor: Floats = IONOSPHERE_FACTOR[system_index(self.satellites)]
        self._start, self._mean_motion_rad_s = scenario.start, constellation.mean_motion_rad_s
        self._faults = scenario.faults

        def draw(purpose: str, *columns: int) -> Floats:
            values = scenario.random(purpose).uniform(-1, 1, (_SIMULATED_LIMIT, *columns))
            own: Floats = values[self.satellites]
            return own

        unsent = np.where(self.signals < 0, np.nan, 0.0)
        self._group_delay_m = 2.0 * draw("group delays")[:, None] * self.ionosphere_factor
        self.c1c_minus_c1w_m: Floats = 0.6 * draw("C1C") * (self.family == Family.GPS)
        self.code_bias_m: Floats = self._group_delay_m + unsent
        """Of `signals`. The clock pair's reference codes have no ionosphere-free bias."""
        self.code_bias_m[:, 0] += self.c1c_minus_c1w_m
        self.code_bias_m[:, 2:] += draw("code biases", BAND_COUNT - 2)
        self.phase_bias_cycles: Floats = 0.5 * draw("phase biases", BAND_COUNT) + unsent

        self._clock_at_start_m = 4e-4 * LIGHT_SPEED_M_S * draw("clock offsets")
        self.clock_drift_m_s: Floats = 1e-11 * LIGHT_SPEED_M_S * draw("clock drifts")
        properties = [each.properties for each in constellation.vehicles]
        variances = np.zeros(_SIMULATED_LIMIT)
        variances[self.satellites] = [each.clock_walk_m2_s for each in properties]
        self._clock_walks_m = RandomWalks(scenario, "satellite clocks", variances)

        drifting = HAS_IFCB[self.family, IFCB_BAND] & (self.signals[:, IFCB_BAND] >= 0)
        usual_m = np.array([each.ifcb_amplitude_m for each in properties])
        amplitude_m = (drifting * usual_m)[:, None] * [1.0, 0.5]
        self._ifcb_amplitude_m = (
            scenario.ifcb_scale * amplitude_m * (1 + 0.5 * draw("IFCB amplitudes", 2))
        )
        self._ifcb_phase_rad = math.pi * draw("IFCB phases", 2)

    def clock_m(self, time: GpsTime) -> Floats:
        """Return the clocks without the relativistic term, as products give them."""
        steady_m = self._clock_at_start_m + self.clock_drift_m_s * ((time - self._start) / SECOND)
        clock_m: Floats = steady_m + self._clock_walks_m.at(time)[self.satellites]
        for fault in self._faults:
            clock_m[fault.rows(self.satellites, time)] += fault.clock_m
        return clock_m

    def ifcb_m(self, time: GpsTime) -> Floats:
        """Return what adds to the third band's phase, once and twice per revolution."""
        turned_rad = self._mean_motion_rad_s[:, None] * ((time - self._start) / SECOND)
        waves = np.sin(turned_rad * [1, 2] + self._ifcb_phase_rad)
        ifcb_m: Floats = (self._ifcb_amplitude_m * waves).sum(axis=1)
        return ifcb_m

    @property
    def fcb_cycles(self) -> Floats:
        """Return the FCBs by lane, for a user of the true clocks and IFCB and of uncorrected codes.

        That user's ionosphere takes up the group delay, and passes it on to the ambiguities.
        A network's own narrow and extra-wide lanes also hold its clock and IFCB datums.
        """
        bands = self.phase_bias_cycles + self._group_delay_m / self.wavelength_m
        return combine(LANES_FROM_BANDS, bands)
