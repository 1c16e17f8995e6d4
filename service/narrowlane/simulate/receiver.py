"""One simulated receiver: its truth, and the observations that follow from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.products import Products
from narrowlane.gnss.signals import BAND_COUNT, IFCB_BAND
from narrowlane.gnss.time import SECOND, GpsTime
from narrowlane.models.propagation.troposphere import zenith_delays
from narrowlane.models.receiver import ReceiverModel
from narrowlane.simulate.families import SIMULATED_FAMILIES
from narrowlane.simulate.places import Place
from narrowlane.simulate.scenario import Scenario
from narrowlane.simulate.space import SpaceSegment
from narrowlane.simulate.tracking import Slip, Tracking
from narrowlane.simulate.walks import RandomWalks

_MILLISECOND_M = LIGHT_SPEED_M_S / 1000
_CLOCK_WALK_M2_S = 1e-2
_FREE_DRIFT_M_S = 60.0, 150.0
"""An unsteered clock gains a millisecond in about an hour."""


@dataclass(frozen=True)
class SimulatedEpoch:
    """This holds an epoch and its truth, with a row per satellite and a column per band."""

    epoch: Epoch
    satellites: Ints
    elevation_rad: Floats
    code_m: Floats
    phase_cycles: Floats
    ambiguities: Ints
    ionosphere_m: Floats
    """The slant delay on the first band."""
    slips: list[Slip]


class SimulatedReceiver:
    """This receiver observes the simulated satellites, with its own clock, biases and noise."""

    def __init__(
        self, scenario: Scenario, space: SpaceSegment, place: Place, *, clock_jumps: bool
    ) -> None:
        self.place, self._scenario, self._space = place, scenario, space
        random = scenario.random("receiver", place.site.name)
        self.code_bias_m = random.normal(0, 2.0, (len(SIMULATED_FAMILIES), BAND_COUNT))
        """By family and band, as is `phase_bias_cycles`. Both add to the observations."""
        self.phase_bias_cycles = random.uniform(-0.5, 0.5, (len(SIMULATED_FAMILIES), BAND_COUNT))
        self._clock_at_start_m = random.uniform(-0.5, 0.5) * (_MILLISECOND_M if clock_jumps else 60)
        self._clock_drift_m_s = random.uniform(*_FREE_DRIFT_M_S) * clock_jumps

        geodetic = to_geodetic(place.marker_m)
        self._up = local_axes(geodetic)[2]
        height_m = geodetic.height_m + place.site.eccentricity_enu_m[2]
        self._dry_m, self._standard_wet_m = zenith_delays(geodetic.latitude_rad, height_m)
        self._wet_at_start_m = self._standard_wet_m * random.uniform(0.6, 1.8)
        variances = np.array([_CLOCK_WALK_M2_S, scenario.wet_walk_m2_s])
        self._walks_m = RandomWalks(scenario, f"walks of {place.site.name}", variances)

    def position_m(self, time: GpsTime) -> Floats:
        """Return the tide-free position of the marker."""
        return self.place.position_m((time - self._scenario.start) / SECOND)

    def clock_m(self, time: GpsTime) -> float:
        """Return the clock offset, which jumps keep within half a millisecond."""
        return math.remainder(self._free_clock_m(time), _MILLISECOND_M)

    def zenith_delay_m(self, time: GpsTime) -> float:
        """Return the sum of the hydrostatic and the wet zenith delay."""
        return self._dry_m + float(self._wet_m(time, self._up[None])[0])

    def observe(self) -> Iterator[SimulatedEpoch]:
        """Yield the scenario's epochs. Every call starts afresh, and gives the same."""
        site, space = self.place.site, self._space
        model = ReceiverModel(site, Products(antennas=space.antennas), Notices())
        tracking = Tracking(self._scenario, site.name, space.payloads)
        return (self._observe(time, model, tracking) for time in self._scenario.times)

    def _free_clock_m(self, time: GpsTime) -> float:
        drifted_m = self._clock_drift_m_s * (time - self._scenario.start) / SECOND
        return float(self._clock_at_start_m + drifted_m + self._walks_m.at(time)[0])

    def _wet_m(self, time: GpsTime, line_of_sight: Floats) -> Floats:
        """Return the wet delay along each line of sight, reduced to the zenith."""
        if shared := self._space.troposphere:
            humidity = shared.humidity(time, self.position_m(time), line_of_sight)
            return self._standard_wet_m * humidity
        return np.full(len(line_of_sight), abs(self._wet_at_start_m + self._walks_m.at(time)[1]))

    def _observe(self, time: GpsTime, model: ReceiverModel, tracking: Tracking) -> SimulatedEpoch:
        payloads, rows = self._space.payloads, self._in_view(time)
        code_m, phase_m, ionosphere_m, elevation_rad = self._propagate(time, rows, model)
        lost_lock, slips = tracking.step(time, rows)
        code_noise_m, phase_noise_m = tracking.noise_m(rows, elevation_rad)
        family, ambiguities = payloads.family[rows], tracking.ambiguities[rows]

        if not self._scenario.phase_follows_clock_jumps:
            phase_m += self._free_clock_m(time) - self.clock_m(time)
        code_m += payloads.code_bias_m[rows] + self.code_bias_m[family] + code_noise_m
        cycles = (phase_m + phase_noise_m) / payloads.wavelength_m[rows] + ambiguities
        cycles += payloads.phase_bias_cycles[rows] + self.phase_bias_cycles[family]
        epoch = self._epoch(time, rows, code_m, cycles, elevation_rad, lost_lock)
        satellites = payloads.satellites[rows]
        return SimulatedEpoch(
            epoch, satellites, elevation_rad, code_m, cycles, ambiguities, ionosphere_m, slips
        )

    def _in_view(self, time: GpsTime) -> Ints:
        towards_m = self._space.at(time).motion[:, 0] - self.position_m(time)
        sines = towards_m @ self._up / np.linalg.norm(towards_m, axis=1)
        return np.flatnonzero(sines >= math.sin(math.radians(self._scenario.mask_deg)))

    def _propagate(
        self, time: GpsTime, rows: Ints, model: ReceiverModel
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Code and phase without biases or noise, the ionosphere in them, and the elevation."""
        space, true_states = self._space, self._space.at(time)
        marker_m, clock_m = self.position_m(time), self.clock_m(time)
        range_m = true_states.path_m(rows, marker_m, clock_m) + clock_m - true_states.clock_m[rows]

        # Tides, antennas, wind-up and mapping functions are the estimators' own models.
        terms = model.terms(true_states.satellite_states, rows, range_m, marker_m)
        range_m -= terms.geometric_m + terms.satellite_clock_m + terms.relativity_m
        wet_m = self._wet_m(time, terms.line_of_sight)
        range_m += (wet_m - self._standard_wet_m) * terms.wet_mapping

        first_hz = LIGHT_SPEED_M_S / space.payloads.wavelength_m[rows, 0]
        ionosphere_m = space.ionosphere.delay_m(time, marker_m, terms.line_of_sight, first_hz)
        delay_m = ionosphere_m[:, None] * space.payloads.ionosphere_factor[rows]
        code_m = terms.code_m + range_m[:, None] + delay_m
        phase_m = terms.phase_m + range_m[:, None] - delay_m
        phase_m[:, IFCB_BAND] += true_states.ifcb_m[rows]
        return code_m, phase_m, ionosphere_m, terms.elevation_rad

    def _epoch(
        self,
        time: GpsTime,
        rows: Ints,
        code_m: Floats,
        phase_cycles: Floats,
        elevation_rad: Floats,
        lost_lock: Bools,
    ) -> Epoch:
        signals = self._space.payloads.signals[rows]
        sent = (signals >= 0).nonzero()
        return Epoch(
            time,
            self.place.site,
            self._space.payloads.satellites[rows][sent[0]],
            signals[sent],
            code_m[sent],
            phase_cycles[sent],
            strength_db_hz=(35 + 16 * np.sin(elevation_rad)).round()[sent[0]],
            lost_lock=lost_lock[sent],
            half_cycle=np.zeros(sent[0].size, np.bool_),
        )
