"""Run the adjustment on the network's epochs, and hand its results on.

- The orbit corrections go to the blender, whose next nodes lie half an hour ahead.
- The ambiguities replace the stations' float narrow lanes of the same epoch.
- The quality of the ranges goes to the rovers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from narrowlane.estimation.keyed_array import KeyedArray
from narrowlane.estimation.statistics import group_means, group_medians, group_sums, or_else
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.cadence import Cadence, is_due
from narrowlane.gnss.corrections import (
    LANES_FROM_BANDS,
    NARROW_LANE,
    OLDEST_RANGE_QUALITY,
    WIDE_LANE,
    Corrections,
    RangeQuality,
)
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.reports import AmbiguityReport, ResidualReport
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT, Family, OrbitKind
from narrowlane.gnss.time import FOREVER, GpsTime
from narrowlane.network.adjustment.double_differences import narrow_lane_terms
from narrowlane.network.adjustment.filter import NOISE_BY_FAMILY, AdjustmentFilter
from narrowlane.network.adjustment.hill import ERROR_FROM_CONSTANTS, OrbitCorrections, times
from narrowlane.network.adjustment.phases import Phases, WideLanes, phases_of
from narrowlane.network.adjustment.reference_orbits import ReferenceOrbits
from narrowlane.network.arcs import StationNumbering
from narrowlane.network.broadcast_orbits import LARGEST_REGIONAL_RADIUS_M
from narrowlane.network.clocks.receiver_screening import ReceiverScreening
from narrowlane.network.clocks.station_selection import StationSelection
from narrowlane.network.orbit_blending import OrbitBlender

_MOST_STATIONS, _FEWEST_STATIONS = 32, 3
_MASK_RAD = np.radians(7.0)
_FEWEST_FIXED = 5
"""Until a station has so many fixed arcs, its own filter, which has the codes too, knows better."""
_FLOAT_CYCLES = 0.05
"""A narrow lane that is not fixed gets this sigma at the zenith."""
_CLOCK_M = 0.007
"""A clock that rests on one station at the zenith has this sigma."""


@dataclass(frozen=True)
class _Result:
    """This waits for its epoch's biases. The arcs' keys are station number and satellite."""

    time: GpsTime
    ambiguity_m: KeyedArray
    sigma_cycles: KeyedArray
    quality: RangeQuality


class NetworkAdjustment:
    """The adjustment runs for a network that is wide enough to see the errors of the orbits."""

    def __init__(self, blender: Callable[[], OrbitBlender], cadence: Cadence) -> None:
        self._blender, self._cadence, self._time = blender, cadence, -FOREVER
        self._numbering, self._selection = StationNumbering(), StationSelection(_MOST_STATIONS)
        self._wide_lanes, self._orbits = WideLanes(), ReferenceOrbits()
        self.filter, self._results = AdjustmentFilter(), list[_Result]()
        self._screening = ReceiverScreening()

    def step(
        self, predicted: Ephemeris, clocks: Corrections, reports: Sequence[ResidualReport]
    ) -> None:
        """Take an epoch's clocks, with the predictions and the residuals behind them."""
        time, previous, self._time = clocks.time, self._time, clocks.time
        signals = {each.station: each.signals for each in reports if each.signals}
        places_m = [each.position_m for each in signals.values()]
        if not is_due(time, previous, self._cadence.filters) or len(places_m) < _FEWEST_STATIONS:
            return
        if np.var(places_m, axis=0).sum() <= LARGEST_REGIONAL_RADIUS_M**2:
            return
        arcs = self._numbering.arcs(time, reports)
        by_number = {self._numbering.numbers[name]: signals[name] for name in sorted(signals)}
        phases = phases_of(self._selection.selected_arcs(arcs, True), by_number, predicted, clocks)
        phases = take_rows(phases, ~self._screening.slipping(phases))
        self._wide_lanes.add(phases)
        if is_due(time, previous, self._cadence.biases):
            self._adjust(phases, clocks)

    def quality_at(self, time: GpsTime) -> RangeQuality | None:
        """Give the newest quality at this time, which must not go back."""
        while len(self._results) > 1 and self._results[1].time <= time:
            del self._results[0]
        if self._results and 0 <= time - self._results[0].time <= OLDEST_RANGE_QUALITY:
            return self._results[0].quality
        return None

    def with_narrow_lanes(self, time: GpsTime, report: AmbiguityReport) -> AmbiguityReport:
        """Put the adjusted narrow lanes into a station's report, on the receiver's own datum."""
        result = next((each for each in self._results if each.time == time), None)
        if result is None or report.station not in self._numbering.numbers:
            return report
        keys = self._numbering.numbers[report.station] * SATELLITE_LIMIT + report.satellites
        wavelength_m, coupling = narrow_lane_terms(report.satellites)
        coupling += LANES_FROM_BANDS[NARROW_LANE, 1]
        own = report.cycles[:, NARROW_LANE] + coupling * report.cycles[:, WIDE_LANE]
        change = result.ambiguity_m.values_of(keys) / wavelength_m - own
        change[report.second_band != 1] = np.nan
        change -= group_medians(change, report.family, len(Family))[report.family]
        cycles, sigmas, known = report.cycles.copy(), report.sigma_cycles.copy(), ~np.isnan(change)
        cycles[known, NARROW_LANE] += change[known]
        sigmas[known, NARROW_LANE] = result.sigma_cycles.values_of(keys[known])
        return replace(report, cycles=cycles, sigma_cycles=sigmas)

    def save(self) -> StateRecord:
        """Give the state record of the adjustment."""
        return StateRecord(
            "network adjustment",
            time=self._time,
            results=[_record_of(each) for each in self._results],
            numbering=self._numbering.save(),
            selection=self._selection.save(),
            screening=self._screening.save(),
            wide_lanes=self._wide_lanes.save(),
            orbits=self._orbits.save(),
            filter=self.filter.save(),
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("network adjustment")
        self._time, self._results = record["time"], list(map(_result_from, record["results"]))
        self._numbering.load(record["numbering"])
        self._selection.load(record["selection"])
        self._screening.load(record["screening"])
        self._wide_lanes.load(record["wide_lanes"])
        self._orbits.load(record["orbits"])
        self.filter.load(record["filter"])

    def _adjust(self, phases: Phases, clocks: Corrections) -> None:
        blender, published_m = self._blender(), np.full((SATELLITE_LIMIT, 3), np.nan)
        published_m[clocks.satellites] = clocks.ephemeris.orbit_m[:, 0]
        reference = self._orbits.step(phases.time, blender.newest_files())
        applied_m = reference.frames.components(published_m - reference.frames.position_m)
        phases = take_rows(phases, np.isfinite(applied_m[phases.satellites, 0]))
        is_high = phases.elevation_rad > _MASK_RAD
        used = take_rows(phases, is_high & (phases.orbit_kind != OrbitKind.GEOSTATIONARY))
        if used.satellites.size == 0:
            return
        wide_lanes = self._wide_lanes.fixed_cycles(used)
        adjusted = self.filter.step(used, wide_lanes, reference, published_m)
        constants_m = self._orbits.plausible(adjusted.constants_m)
        blender.corrections = OrbitCorrections(phases.time, self._orbits.keys, constants_m)

        # The published clock holds what is left of the orbit's error, as its stations see it.
        left_m = constants_m @ ERROR_FROM_CONSTANTS.T - applied_m
        prior_m2 = reference.sigmas_m**2 @ ERROR_FROM_CONSTANTS.T**2
        sight = published_m - _centres_m(phases)
        sight /= np.linalg.norm(sight, axis=1, keepdims=True)
        in_range_m = np.vecdot(times(reference.frames.axes, sight), left_m)
        keys = used.stations * SATELLITE_LIMIT + used.satellites
        sigmas = np.where(adjusted.fixed, 0.0, _FLOAT_CYCLES * np.sqrt(used.noise_factor))
        ambiguity_m = adjusted.ambiguity_m + in_range_m[used.satellites]
        fixed_count = np.bincount(used.stations, adjusted.fixed)[used.stations]
        ambiguity_m[fixed_count < _FEWEST_FIXED] = np.nan
        self._results.append(
            _Result(
                phases.time,
                KeyedArray(keys, ambiguity_m),
                KeyedArray(keys, sigmas),
                _quality(phases, or_else(adjusted.orbit_variances_m2 + left_m**2, prior_m2)),
            )
        )


def _centres_m(phases: Phases) -> Floats:
    """Give the weighted mean of the stations that see each satellite id."""
    weights, satellites = 1 / phases.noise_factor, phases.satellites
    axes = [group_means(each, weights, satellites, SATELLITE_LIMIT) for each in phases.position_m.T]
    return np.column_stack(axes)


def _quality(phases: Phases, orbit_variances_m2: Floats) -> RangeQuality:
    """Round the values as files and streams hold them, so that all rovers weigh alike.

    A family's poorly known antennas and attitude act like errors of its orbits.
    """
    seen, rows, groups = np.unique(phases.satellites, return_index=True, return_inverse=True)
    weights = group_sums(1 / phases.noise_factor, groups, seen.size)
    orbit_m = np.sqrt(orbit_variances_m2[seen, 1:].mean(axis=1))
    return RangeQuality(
        seen,
        (_CLOCK_M / np.sqrt(weights)).round(3),
        (orbit_m * NOISE_BY_FAMILY[phases.family[rows]]).round(3),
        _centres_m(phases)[seen].round(-5),
    )


def _record_of(result: _Result) -> StateRecord:
    return StateRecord(
        "adjustment result",
        time=result.time,
        ambiguity_m=result.ambiguity_m.save(),
        sigma_cycles=result.sigma_cycles.save(),
        satellites=result.quality.satellites,
        clock_sigma_m=result.quality.clock_sigma_m,
        orbit_sigma_m=result.quality.orbit_sigma_m,
        centre_m=result.quality.centre_m,
    )


def _result_from(record: StateRecord) -> _Result:
    record.expect("adjustment result")
    columns = "satellites", "clock_sigma_m", "orbit_sigma_m", "centre_m"
    return _Result(
        record["time"],
        KeyedArray.from_record(record["ambiguity_m"]),
        KeyedArray.from_record(record["sigma_cycles"]),
        RangeQuality(*(record[name] for name in columns)),
    )
