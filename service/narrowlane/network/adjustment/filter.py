"""The adjustment's Kalman filter, on ionosphere-free phases that have the published clocks applied.

    phase = receiver clock - clock error + troposphere + ambiguity
            + line of sight . (true less published orbit - true less given station position)

Both clocks are new at every step. The orbit's error is that of `hill`, against the newest file.
"""

from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from narrowlane.estimation.kalman import Term, equations, update, update_and_test
from narrowlane.estimation.states import Estimate, States, predict, state_names
from narrowlane.estimation.statistics import group_medians
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import FAMILIES, GPS, SATELLITE_LIMIT
from narrowlane.gnss.time import FOREVER, MINUTE, SECOND, GpsTime
from narrowlane.models.propagation.troposphere_noise import TroposphereNoise
from narrowlane.network.adjustment.double_differences import fix_loops
from narrowlane.network.adjustment.hill import (
    CONSTANTS,
    CORRELATIONS_S,
    ERROR_FROM_CONSTANTS,
    times,
    transitions,
)
from narrowlane.network.adjustment.phases import MEMORY, Phases
from narrowlane.network.adjustment.reference_orbits import Reference
from narrowlane.network.adjustment.station_noise import StationNoise
from narrowlane.network.arcs import any_in_group
from narrowlane.network.clocks.settings import FREE_M

_PHASE_M = 0.011
"""This sigma at the zenith is for a step every 150 s. It is twice the phases' scatter, since their
errors last for several steps."""
NOISE_BY_FAMILY = np.array(
    [each.range_error_m / GPS.families[0].range_error_m for each in FAMILIES]
)
_OUTLIER_TEST = 3.0
_AMBIGUITY_M2_S = _POSITION_M2_S = 1e-10
_POSITION_M, _MOVED_M = 0.005, 0.05
_NEW_FILE_SHARE = np.array([0.3] * (CONSTANTS - 1) + [1.0])
"""A step to a new file is uncertain by this share of each sigma."""
_NEW_FILE_PRIOR = 1.3
"""A new file's error is small too. That counts with so many sigmas, and not with one, since the
errors of successive files are correlated."""
_LONGEST_GAP = 30 * MINUTE
_SATELLITES, _AXES = np.arange(SATELLITE_LIMIT), np.arange(3)


class _StateKind(IntEnum):
    ORBIT = auto()
    AMBIGUITY = auto()
    CLOCK_ERROR = auto()
    RECEIVER_CLOCK = auto()
    TROPOSPHERE = auto()
    POSITION = auto()


_ORBIT_NAMES = state_names(_StateKind.ORBIT, _SATELLITES[:, None], np.arange(CONSTANTS))


class _StateIndices(NamedTuple):
    orbit: Ints
    ambiguity: Ints
    clock_error: Ints
    receiver_clock: Ints
    troposphere: Ints
    position: Ints


class Adjusted(NamedTuple):
    """This is one step's result."""

    constants_m: Floats
    orbit_variances_m2: Floats
    """These two are by satellite id. The variances are radial, along and across the track."""
    ambiguity_m: Floats
    """This is each arc's ambiguity less its satellite's clock error, or NaN if it was rejected."""
    fixed: Bools


@dataclass
class AdjustmentFilter:
    """This filter estimates orbit errors, troposphere and ambiguities, and holds its fixes."""

    estimate: Estimate = field(default_factory=Estimate)
    time: GpsTime = -FOREVER
    fixed: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    rejected: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """These two name ambiguities. One whose phase was rejected starts anew."""
    noise: StationNoise = field(default_factory=StationNoise)

    def step(
        self, phases: Phases, wide_lanes: Floats, reference: Reference, published_m: Floats
    ) -> Adjusted:
        """Take one epoch. `published_m` holds the positions that it was modelled with, by id."""
        if phases.time - self.time > _LONGEST_GAP:
            self.estimate = Estimate()
        names = phases.names(_StateKind.AMBIGUITY)
        continuing = (self.estimate.find(names) >= 0) & ~np.isin(names, self.rejected)
        continuing &= ~reference.restarts[phases.satellites]
        indices = self._predict(phases, reference, continuing)
        rejected = self._update(phases, reference, published_m, indices)
        fixed = np.isin(names, self.fixed) & continuing & ~rejected
        if (rows := np.isfinite(wide_lanes) & ~rejected).any():
            given = indices.ambiguity[rows], take_rows(phases, rows), wide_lanes[rows], fixed[rows]
            self.estimate, fixed[rows] = fix_loops(self.estimate, *given)
        self.time, absent = phases.time, np.setdiff1d(self.estimate.names, names)
        self.fixed = np.append(names[fixed], np.intersect1d(self.fixed, absent))
        self.rejected = np.append(names[rejected], np.intersect1d(self.rejected, absent))

        value_of, orbit = self.estimate.values_at, indices.orbit
        blocks = self.estimate.covariance[orbit[:, :, None], orbit[:, None]]
        variances_m2 = np.vecdot(ERROR_FROM_CONSTANTS @ blocks, ERROR_FROM_CONSTANTS)
        variances_m2[orbit[:, 0] < 0] = np.nan
        ambiguity_m = value_of(indices.ambiguity) - value_of(indices.clock_error[phases.satellites])
        return Adjusted(
            value_of(orbit), variances_m2, np.where(rejected, np.nan, ambiguity_m), fixed
        )

    def save(self) -> StateRecord:
        """Give the state record of this filter."""
        return StateRecord(
            "adjustment filter",
            estimate=self.estimate.save(),
            time=self.time,
            fixed=self.fixed,
            rejected=self.rejected,
            noise=self.noise.save(),
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("adjustment filter")
        self.estimate, self.time = Estimate.from_record(record["estimate"]), record["time"]
        self.fixed, self.rejected = record["fixed"], record["rejected"]
        self.noise.load(record["noise"])

    def _predict(self, phases: Phases, reference: Reference, continuing: Bools) -> _StateIndices:
        """Run the time update. A satellite keeps its constants while it is out of view."""
        observed = any_in_group(True, phases.satellites, SATELLITE_LIMIT)
        has_orbit = np.isfinite(reference.frames.rate_rad_s)
        held = has_orbit & (self.estimate.find(_ORBIT_NAMES[:, 0]) >= 0)
        self._move_constants(held, reference.frames.rate_rad_s, phases.time)
        elapsed_s, variances_m2 = (phases.time - self.time) / SECOND, reference.sigmas_m**2
        by_new_file = reference.has_new_file[:, None] * _NEW_FILE_SHARE**2 / elapsed_s
        orbits = States(
            _ORBIT_NAMES,
            start_sigma=reference.sigmas_m,
            walk_per_s=variances_m2 * (2 / CORRELATIONS_S + by_new_file),
            step=reference.step_m,
            restart=reference.restarts[:, None],
            where=(held | observed)[:, None],
        )
        states = [orbits, *self._declare(phases, continuing, observed)]
        self.estimate, declared = predict(self.estimate, phases.time, states, MEMORY)
        indices, renewed = _StateIndices(*declared), held & reference.has_new_file
        if renewed.any():
            zero_m = np.zeros((renewed.sum(), CONSTANTS))
            prior_m2 = _NEW_FILE_PRIOR**2 * variances_m2[renewed]
            small = equations(zero_m, prior_m2, [(indices.orbit[renewed], 1.0)])
            self.estimate = update(self.estimate, small, np.inf)[0]
        return indices

    def _move_constants(self, held: Bools, rate_rad_s: Floats, time: GpsTime) -> None:
        if not held.any():
            return
        values, covariance = self.estimate.values, self.estimate.covariance
        states = self.estimate.find(_ORBIT_NAMES[held])
        matrices = transitions(rate_rad_s[held], time - self.time)
        values[states] = times(matrices, values[states])
        rows = (matrices @ covariance[states]).reshape(states.size, -1)
        own = (matrices @ rows.T[states]).reshape(states.size, -1)
        rows[:, states.ravel()] = own
        covariance[states.ravel()], covariance[:, states.ravel()] = rows, rows.T

    def _declare(self, phases: Phases, continuing: Bools, observed: Bools) -> list[States]:
        """Declare all states but the orbits'. The clocks start from the phases, else the codes."""
        stations, names = np.arange(phases.station_count), phases.names(_StateKind.AMBIGUITY)
        present = any_in_group(True, phases.stations, stations.size)[:, None]
        by_phase_m = phases.phase_m - self.estimate.values_of(names)
        clocks_m = np.where(continuing, by_phase_m, phases.code_m)
        receiver_m = group_medians(clocks_m, phases.stations, stations.size)
        left_m = clocks_m - receiver_m[phases.stations]
        error_m = -group_medians(left_m, phases.satellites, SATELLITE_LIMIT)
        ambiguity_m = phases.phase_m - receiver_m[phases.stations] + error_m[phases.satellites]

        position_names = state_names(_StateKind.POSITION, stations[:, None], _AXES)
        given_m, sigma_m = np.zeros((stations.size, 3)), np.zeros((stations.size, 1))
        given_m[phases.stations] = phases.position_m
        sigma_m[phases.stations, 0] = np.hypot(phases.position_sigma_m, _POSITION_M)
        off_m = np.linalg.norm(self.estimate.values_of(position_names) - given_m, axis=1)
        moved = off_m[:, None] > _MOVED_M + 3 * sigma_m
        clock_names = state_names(_StateKind.CLOCK_ERROR, _SATELLITES)
        receiver_names = state_names(_StateKind.RECEIVER_CLOCK, stations)
        delay_names = state_names(_StateKind.TROPOSPHERE, stations[:, None], _AXES)
        return [
            States(names, ambiguity_m, FREE_M, _AMBIGUITY_M2_S, restart=~continuing),
            States(clock_names, error_m, FREE_M, restart=True, where=observed),
            States(receiver_names, receiver_m, FREE_M, restart=True, where=present[:, 0]),
            TroposphereNoise().states(delay_names, where=present),
            States(position_names, given_m, sigma_m, _POSITION_M2_S, restart=moved, where=present),
        ]

    def _update(
        self, phases: Phases, reference: Reference, published_m: Floats, indices: _StateIndices
    ) -> Bools:
        """Update with the phases, and tell which were rejected."""
        stations, satellites, frames = phases.stations, phases.satellites, reference.frames
        sight = published_m[satellites] - phases.position_m
        sight /= np.linalg.norm(sight, axis=1, keepdims=True)
        applied_m = (published_m - frames.position_m)[satellites]
        observed_m = phases.phase_m + np.vecdot(sight, applied_m - phases.position_m)
        to_constants = times(frames.axes[satellites], sight) @ ERROR_FROM_CONSTANTS
        terms: list[Term] = [
            (indices.ambiguity, 1.0),
            (indices.clock_error[satellites], -1.0),
            (indices.receiver_clock[stations], 1.0),
            *((indices.troposphere[stations, k], phases.troposphere_mapping[:, k]) for k in _AXES),
            *((indices.position[stations, k], -sight[:, k]) for k in _AXES),
            *((indices.orbit[satellites, k], to_constants[:, k]) for k in range(CONSTANTS)),
        ]
        variance_m2 = (_PHASE_M * NOISE_BY_FAMILY[phases.family]) ** 2 * phases.noise_factor
        given = equations(observed_m, variance_m2 * self.noise.factors(stations), terms)
        updated = update_and_test(self.estimate, given, _OUTLIER_TEST)
        self.noise.learn(stations[given.used], updated.tests, updated.redundancy)
        self.estimate = updated.estimate
        return updated.rejected
