"""Estimate satellite clocks from ionosphere-free residuals, on a datum that the phases hold.

    phase = receiver clock - satellite clock + troposphere + ambiguity
    code  = receiver clock - satellite clock + troposphere + satellite offset + receiver offset

These are the ionosphere-free combinations of equation 1 of Qu et al. (2021), with orbits and
coordinates held. The paper estimates clocks on ultra-rapid orbits (section 2.3), but gives no
equations for that. Its satellite clock (equation 3) is the clock less the offset here.

Every satellite, and every receiver and family, has its own code offset, so converging code
moves the offsets and never the clocks. That leaves the clocks' level open. It is held by the
ambiguities: a new arc that joins two parts of the graph of stations and satellites keeps its
starting value, and every other new arc is free. A satellite that loses all its arcs gets a new
datum, and its discontinuity counter steps. That datum starts at the satellite's last clock, if the
filter still holds it, so that the code offset need not converge again.

A station without the clock pair combines the first band with another. Its ambiguities absorb the
difference in phase, and each pair of bands has a code offset of its own. A GLONASS code
also has its receiver's bias on that satellite's channel.

Satellite clocks are relative to the predicted ones throughout.
"""

from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from narrowlane.estimation.kalman import Term, equations, update
from narrowlane.estimation.normal_equations import compressed_update
from narrowlane.estimation.states import Estimate, States, predict, state_names
from narrowlane.estimation.statistics import group_means, group_medians, group_sums, or_else
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.cadence import Cadence, is_due
from narrowlane.gnss.signals import BAND_COUNT, IFCB_BAND, IS_FDMA
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT, Family
from narrowlane.gnss.time import FOREVER, MINUTE, SECOND, Duration, GpsTime
from narrowlane.network.arcs import Arcs, any_in_group, receiver_keys
from narrowlane.network.clocks.datum import spanning_arcs
from narrowlane.network.clocks.settings import FREE_M, ClockSettings

_MEMORY_MARGIN = 90 * SECOND
"""A state that misses a step is kept so much longer."""
_LONGEST_GAP = 30 * MINUTE
_RESUMING_SIGMAS = 3.0
"""A satellite's codes must agree this well with its last clock, for a new datum to start there."""
_SATELLITES, _AXES = np.arange(SATELLITE_LIMIT), np.arange(3)


class _StateKind(IntEnum):
    SATELLITE_CLOCK = auto()
    SATELLITE_OFFSET = auto()
    RECEIVER_CLOCK = auto()
    RECEIVER_OFFSET = auto()
    TROPOSPHERE = auto()
    AMBIGUITY = auto()
    IFCB_CHANGE = auto()
    CHANNEL_BIAS = auto()


_CLOCK_NAMES = state_names(_StateKind.SATELLITE_CLOCK, _SATELLITES)
_OFFSET_NAMES = state_names(
    _StateKind.SATELLITE_OFFSET, _SATELLITES[:, None], (np.arange(BAND_COUNT) - 1) % BAND_COUNT
)
"""These are by satellite id and second band. Checkpoints have the clock pair's under zero."""
_IFCB_NAMES = state_names(_StateKind.IFCB_CHANGE, _SATELLITES)
"""Each step's estimate of these goes into `ifcb_m`, and is then taken off the phases."""


class _StateIndices(NamedTuple):
    """These are the indices of one epoch's states, in the order of their declaration."""

    satellite_clock: Ints
    satellite_offset: Ints
    receiver_clock: Ints
    receiver_offset: Ints
    troposphere: Ints
    ambiguity: Ints
    ifcb_change: Ints
    channel_bias: Ints


@dataclass
class ClockFilter:
    """This Kalman filter estimates clocks, code offsets, troposphere and float ambiguities."""

    settings: ClockSettings = field(default_factory=ClockSettings)
    cadence: Cadence = field(default_factory=Cadence)
    estimate: Estimate = field(default_factory=Estimate)
    time: GpsTime = -FOREVER
    satellite_datums: Ints = field(default_factory=lambda: np.zeros(SATELLITE_LIMIT, np.int64))
    station_datums: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    rejected_once: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    slipped: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """These two name the ambiguities whose phase has just failed its test once, and twice in a
    row."""
    pairs: Bools = field(default_factory=lambda: np.zeros(_OFFSET_NAMES.shape, np.bool_))
    """This marks, by satellite id, the second bands that have been observed on its datum."""
    ifcb_m: Floats = field(default_factory=lambda: np.zeros(SATELLITE_LIMIT))
    """This sums the IFCB's changes that only a comparison of two stations' pairs has shown."""

    def prepare(self, arcs: Arcs) -> None:
        """Make room for new stations, and start afresh after a long gap. Call it at every epoch."""
        if (added := arcs.station_count - self.station_datums.size) > 0:
            self.station_datums = np.pad(self.station_datums, (0, added))
        if arcs.time - self.time > _LONGEST_GAP:
            self.estimate = Estimate()

    def code_offsets_m(self) -> Floats:
        """Give the ionosphere-free code offsets by satellite id and second band, or NaN."""
        return np.where(self.pairs, self.estimate.values_of(_OFFSET_NAMES), np.nan)

    def end_datums(self, satellites: Bools) -> None:
        """End the datums of the marked satellite ids, so that the next start from the codes."""
        self.satellite_datums += satellites
        self.pairs[satellites] = False

    def gains_earlier_pair(self, arcs: Arcs) -> Bools:
        """Tell by satellite id whether an arc has a pair that comes before all on its datum.

        The code biases are split on the first pair, so they would jump without a new datum.
        """
        earlier = arcs.second_band < self.pairs.argmax(axis=1)[arcs.satellites]
        return any_in_group(earlier, arcs.satellites, SATELLITE_LIMIT)

    def clock_phases_m(self, arcs: Arcs, with_rejected_once: bool = True) -> Floats:
        """Give each arc's receiver less satellite clock, or NaN without a usable ambiguity."""
        names = self.ambiguity_names(arcs)
        unusable = (
            self.slipped if with_rejected_once else np.append(self.slipped, self.rejected_once)
        )
        phases_m = arcs.phase_m - self._troposphere_m(arcs) - self.estimate.values_of(names)
        return np.where(np.isin(names, unusable), np.nan, phases_m)

    def note_rejections(self, names: Ints, rejected: Bools) -> None:
        """Note the rejected phases, and take a second rejection in a row for a cycle slip."""
        self.slipped = np.union1d(self.slipped, np.intersect1d(self.rejected_once, names[rejected]))
        self.rejected_once = names[rejected]

    def step(self, arcs: Arcs, samples: Floats, interval: Duration) -> Floats:
        """Run the time and measurement updates, and give the clocks by satellite id, or NaN.

        `samples` says of how many epochs each phase is the mean. A phase with zero counts as
        rejected.
        """
        names = self.ambiguity_names(arcs)
        continuing = (self.estimate.find(names) >= 0) & ~np.isin(names, self.slipped)
        states = self._declare(arcs, continuing)
        self.estimate, declared = predict(
            self.estimate, arcs.time, states, interval + _MEMORY_MARGIN
        )
        indices = _StateIndices(*declared)
        accepted = self._update(arcs, indices, samples)
        self.ifcb_m += self.estimate.values_at(indices.ifcb_change, 0.0)
        self.time, self.slipped = arcs.time, self.slipped[:0]
        self.rejected_once = np.intersect1d(self.rejected_once, names[continuing])
        self.note_rejections(self.ambiguity_names(arcs), ~accepted)

        # A new arc cannot confirm an old datum, which is lost if all continuing arcs are rejected.
        had_datum = any_in_group(continuing, arcs.satellites, SATELLITE_LIMIT)
        confirming = accepted & (continuing | ~had_datum[arcs.satellites])
        served = any_in_group(confirming, arcs.satellites, SATELLITE_LIMIT)
        self.end_datums(had_datum & ~served)
        return np.where(served, self.estimate.values_at(indices.satellite_clock), np.nan)

    def ambiguity_names(self, arcs: Arcs) -> Ints:
        """Name each arc's ambiguity. A cycle slip or a new datum changes the name."""
        datums = self.satellite_datums[arcs.satellites] + self.station_datums[arcs.stations]
        return state_names(
            _StateKind.AMBIGUITY, arcs.stations, arcs.satellites, arcs.arcs[:, 0] + datums
        )

    def save(self) -> StateRecord:
        """Give the state record of this filter."""
        return StateRecord(
            "clock filter",
            estimate=self.estimate.save(),
            time=self.time,
            satellite_datums=self.satellite_datums,
            station_datums=self.station_datums,
            rejected_once=self.rejected_once,
            slipped=self.slipped,
            pairs=self.pairs,
            ifcb_m=self.ifcb_m,
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("clock filter")
        self.estimate, self.time = Estimate.from_record(record["estimate"]), record["time"]
        record.fill(satellite_datums=self.satellite_datums)
        self.station_datums = record["station_datums"]
        self.rejected_once, self.slipped = record["rejected_once"], record["slipped"]
        if record.get("pairs") is None:
            self.pairs[:, 1] = True
        else:
            record.fill(pairs=self.pairs, ifcb_m=self.ifcb_m)

    def _troposphere_m(self, arcs: Arcs) -> Floats:
        names = state_names(_StateKind.TROPOSPHERE, arcs.stations[:, None], _AXES)
        delay_m: Floats = (self.estimate.values_of(names, 0.0) * arcs.troposphere_mapping).sum(
            axis=1
        )
        return delay_m

    def _declare(self, arcs: Arcs, continuing: Bools) -> list[States]:
        """Declare the states. A station or satellite without a continuing arc gets a new datum."""
        settings, stations = self.settings, np.arange(arcs.station_count)
        observed = any_in_group(True, arcs.satellites, SATELLITE_LIMIT)
        present = any_in_group(True, arcs.stations, stations.size)
        new_satellite = observed & ~any_in_group(continuing, arcs.satellites, SATELLITE_LIMIT)
        new_station = present & ~any_in_group(continuing, arcs.stations, stations.size)
        start, resumed = self._start(arcs, continuing, new_satellite, new_station)
        self.pairs[new_satellite & ~resumed] = False
        known_pairs = self.pairs.copy()
        self.pairs[arcs.satellites, arcs.second_band] = True
        held = spanning_arcs(arcs.stations, arcs.satellites, continuing, arcs.elevation_rad)
        self.satellite_datums += new_satellite
        self.station_datums[: stations.size] += new_station
        # What a clock has walked while no arc followed it goes into the new datum's offsets.
        lost_m2_s = resumed * settings.satellite_clock_m2_s
        return [
            States(
                _CLOCK_NAMES,
                start.satellite_clock_m,
                FREE_M,
                settings.satellite_clock_m2_s,
                restart=new_satellite,
                where=observed,
            ),
            States(
                _OFFSET_NAMES,
                start_sigma=settings.code_offset_m,
                walk_per_s=settings.code_offset_m2_s + lost_m2_s[:, None],
                restart=~known_pairs,
                where=self.pairs & observed[:, None],
            ),
            States(
                state_names(_StateKind.RECEIVER_CLOCK, stations),
                start.receiver_clock_m,
                FREE_M,
                restart=True,
                where=present,
            ),
            States(
                _receiver_offset_names(arcs),
                start.receiver_offset_m,
                FREE_M,
                settings.code_offset_m2_s,
                restart=new_station.repeat(len(Family)),
                where=any_in_group(True, arcs.receivers, stations.size * len(Family)),
            ),
            settings.troposphere.states(
                state_names(_StateKind.TROPOSPHERE, stations[:, None], _AXES),
                where=present[:, None],
            ),
            States(
                self.ambiguity_names(arcs),
                start.ambiguity_m,
                np.where(held, 0.0, FREE_M),
                np.array(settings.ambiguity_m2_s)[arcs.orbit_kind],
                restart=~continuing,
            ),
            States(
                _IFCB_NAMES,
                walk_per_s=settings.ifcb_m2_s,
                step=-self.estimate.values_of(_IFCB_NAMES, 0.0),
                where=_has_unobserved_ifcb(arcs),
            ),
            States(
                state_names(_StateKind.CHANNEL_BIAS, arcs.stations, arcs.satellites),
                start_sigma=settings.channel_bias_m,
                walk_per_s=settings.code_offset_m2_s,
                where=IS_FDMA[arcs.family],
            ),
        ]

    def _start(
        self, arcs: Arcs, continuing: Bools, new_satellite: Bools, new_station: Bools
    ) -> tuple["_StartingValues", Bools]:
        """Give the starting values, and mark the new datums that start at the last clock."""
        last_m = self.estimate.values_of(_CLOCK_NAMES)
        resumed = new_satellite & np.isfinite(last_m) & self.pairs.any(axis=1)
        start = self._starting_values(arcs, continuing, new_satellite & ~resumed, new_station)
        if not resumed.any():
            return start, resumed
        weights = group_sums(1 / arcs.noise_factor, arcs.satellites, SATELLITE_LIMIT)
        limit_m = _RESUMING_SIGMAS * self.settings.code_m
        resumed &= start.code_misfit_m**2 * weights <= limit_m**2
        start = self._starting_values(arcs, continuing, new_satellite & ~resumed, new_station)
        return start, resumed

    def _starting_values(
        self, arcs: Arcs, continuing: Bools, new_satellite: Bools, new_station: Bools
    ) -> "_StartingValues":
        """Give clocks that continue where they can, and elsewhere lie close to the code."""
        known, count = self.estimate.values_of, arcs.station_count
        troposphere_m = self._troposphere_m(arcs)
        clock_m = np.where(new_satellite, 0.0, known(_CLOCK_NAMES, 0.0))
        offset_m = known(_OFFSET_NAMES[arcs.satellites, arcs.second_band], 0.0)
        offset_m[new_satellite[arcs.satellites]] = 0.0
        phase_m = arcs.phase_m - troposphere_m + clock_m[arcs.satellites]
        code_m = arcs.code_m - troposphere_m + (clock_m[arcs.satellites] - offset_m)

        by_phase = np.where(continuing, phase_m - known(self.ambiguity_names(arcs)), np.nan)
        receiver_m = or_else(
            group_medians(by_phase, arcs.stations, count),
            group_medians(code_m, arcs.stations, count),
        )
        code_m -= receiver_m[arcs.stations]
        receiver_offset_m = or_else(
            np.where(new_station.repeat(len(Family)), np.nan, known(_receiver_offset_names(arcs))),
            group_medians(code_m, arcs.receivers, count * len(Family)),
        )
        code_m -= receiver_offset_m[arcs.receivers]
        first_pair = np.full(SATELLITE_LIMIT, BAND_COUNT)
        np.minimum.at(first_pair, arcs.satellites, arcs.second_band)
        is_first = arcs.second_band == first_pair[arcs.satellites]
        by_code = -group_means(
            code_m, is_first / arcs.noise_factor, arcs.satellites, SATELLITE_LIMIT
        )
        change_m = np.where(new_satellite, by_code, 0.0)
        ambiguity_m = phase_m + change_m[arcs.satellites] - receiver_m[arcs.stations]
        return _StartingValues(
            clock_m + change_m, receiver_m, receiver_offset_m, ambiguity_m, by_code
        )

    def _update(self, arcs: Arcs, indices: _StateIndices, samples: Floats) -> Bools:
        """Update with the phases, and with the codes if due. Tell which phases were accepted."""
        settings, mapping = self.settings, arcs.troposphere_mapping
        shared: list[Term] = [
            (indices.receiver_clock[arcs.stations], 1.0),
            (indices.satellite_clock[arcs.satellites], -1.0),
            *((indices.troposphere[arcs.stations, k], mapping[:, k]) for k in _AXES),
        ]
        variance = settings.phase_m**2 * arcs.noise_factor / np.where(samples, samples, np.nan)
        # The phase equation: the ionosphere-free combination of L in Qu et al. (2021), equation 1.
        of_phase: list[Term] = [
            (indices.ambiguity, 1.0),
            (indices.ifcb_change[arcs.satellites], arcs.ifcb_share),
        ]
        phases = equations(arcs.phase_m, variance, shared + of_phase)
        # Errors persist, so a normal point is allowed as much of them as a single phase.
        limit = settings.outlier_test * np.sqrt(samples.max(initial=1))
        self.estimate, rejected = update(self.estimate, phases, limit)

        if is_due(arcs.time, self.time, self.cadence.biases):
            offsets: list[Term] = [
                (indices.satellite_offset[arcs.satellites, arcs.second_band], 1.0),
                (indices.receiver_offset[arcs.receivers], 1.0),
                (indices.channel_bias, 1.0),
            ]
            # The code equation: the same combination of P, whose hardware delays are the offsets.
            codes = equations(arcs.code_m, settings.code_m**2 * arcs.noise_factor, shared + offsets)
            self.estimate = compressed_update(self.estimate, codes, settings.outlier_test)[0]
        return phases.used & ~rejected


class _StartingValues(NamedTuple):
    satellite_clock_m: Floats
    receiver_clock_m: Floats
    receiver_offset_m: Floats
    ambiguity_m: Floats
    code_misfit_m: Floats
    """This is how far each satellite's codes lie from its last clock."""


def _receiver_offset_names(arcs: Arcs) -> Ints:
    pair = np.zeros(arcs.station_count * len(Family), np.int64)
    pair[arcs.receivers] = arcs.second_band - 1
    return state_names(_StateKind.RECEIVER_OFFSET, receiver_keys(arcs.station_count), pair)


def _has_unobserved_ifcb(arcs: Arcs) -> Bools:
    """Tell by satellite id whether its IFCB sets two stations apart, and neither observes it."""
    with_ifcb = arcs.ifcb_share != 0
    with_it, without_it, observed = (
        any_in_group(rows, arcs.satellites, SATELLITE_LIMIT)
        for rows in (with_ifcb, ~with_ifcb, np.isfinite(arcs.inter_frequency_m[:, IFCB_BAND]))
    )
    return with_it & without_it & ~observed
