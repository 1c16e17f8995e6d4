"""Make a rover's corrections from orbit, clock and bias files."""

import logging
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from narrowlane.formats.igs.bias_quality import QualityTable, read_quality
from narrowlane.formats.igs.range_quality import RangeQualities
from narrowlane.formats.outputs.ifcb_table import IfcbTable
from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.products import ClockTable, OrbitTable, Products
from narrowlane.gnss.rows import stack_rows, take_rows
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.systems import PROCESSED_SYSTEMS, SATELLITE_LIMIT
from narrowlane.gnss.time import SECOND, GpsTime, to_iso
from narrowlane.models.satellite.biases import BiasSchedule
from narrowlane.models.satellite.clocks import merge_clocks
from narrowlane.models.satellite.orbits import OrbitInterpolator, merge_orbits
from narrowlane.replay import product_consistency as consistency
from narrowlane.replay.streams import CapturedCorrections

log = logging.getLogger(__name__)

_EARLY_TAG = SECOND // 50
"""An epoch that is tagged this much before a whole second takes that second's biases."""
_COUNTERS_PER_FILE = 10**6
_LEAST_LIVE_COUNTER = 10**12
"""A live service adds a million for each second of its start's Unix time, so its counters never
repeat. Those of `narrowlane network` begin at zero in every run."""


def corrections_from(
    products: Products, ifcb: IfcbTable | None, notices: Notices, systems: str = PROCESSED_SYSTEMS
) -> "FileCorrections | CapturedCorrections":
    """Choose the orbit, clock and bias files as the source, or else the SSR captures."""
    if products.ssr and not products.orbits:
        if products.clocks or products.biases:
            log.warning("clock and bias files do not mix with an SSR capture, and are not used")
        return CapturedCorrections(products, notices)
    if products.ssr:
        log.warning(f"{products.ssr[0].source}: not used, since there are orbit files")
    return FileCorrections(products, ifcb, systems)


class FileCorrections:
    """This source takes its corrections from orbit, clock and bias files."""

    def __init__(
        self, products: Products, ifcb: IfcbTable | None = None, systems: str = PROCESSED_SYSTEMS
    ) -> None:
        self._ifcb = ifcb or {}
        self._ifcb_times = sorted(self._ifcb)
        if not products.orbits:
            also = ", or an SSR capture for the ephemerides" if products.ephemerides else ""
            raise InputError(f"there are no orbits among the products; add an SP3 file{also}")
        self._orbit_table = merge_orbits(products.orbits)
        clock_tables = products.clocks or [
            _clocks_of(self._orbit_table, products.orbits[0].antenna_model)
        ]
        self._clocks = merge_clocks(clock_tables)
        self._orbits = OrbitInterpolator(_of_systems(self._orbit_table, systems), self._clocks)
        self._file_starts = sorted(
            int(table.times[0]) for table in clock_tables if table.times.size
        )
        consistency.check_orbits(products.orbits, products.clocks)
        biases = consistency.biases_for(clock_tables, products.biases)
        consistency.check_antennas(products, clock_tables, biases)
        self._biases = BiasSchedule(biases)
        phase_tables = [table for table in biases if table.is_phase.any()]
        self._quality = _Quality([found for each in phase_tables if (found := read_quality(each))])
        self._range_qualities = RangeQualities(biases)
        self._antenna_in_wide_lane = all(table.antenna_in_wide_lane for table in phase_tables)
        self._antenna_model = clock_tables[0].antenna_model
        self._undated_biases = [table for table in biases if table.estimated is not None]
        self._main_biases = phase_tables or [table for table in biases if table.start.size]
        self._bias_spans = [consistency.span_of(table) for table in self._main_biases]
        self._had_biases = True

    def at(self, time: GpsTime) -> Corrections | None:
        """Give the corrections at this time, if the files cover it. Times must not go back."""
        orbits = self._orbits.at(time)
        ephemeris = take_rows(orbits, np.isfinite(orbits.clock_m))
        satellites = ephemeris.satellites
        if satellites.size == 0:
            return None
        time = self._bias_time(time)
        counters, stated, sigmas = self._quality.at(time)
        return Corrections(
            ephemeris,
            self._biases.code_biases(time).take(satellites, axis=0),
            self._biases.phase_biases(time).take(satellites, axis=0),
            self._ifcb_at(time).take(satellites, axis=0),
            sigmas.take(satellites, axis=0),
            self._across_files(counters.take(satellites), stated.take(satellites), time),
            self._antenna_in_wide_lane,
            antenna_model=self._antenna_model,
            range_quality=self._range_qualities.at(time),
        )

    def _bias_time(self, time: GpsTime) -> GpsTime:
        """Give the time whose biases serve an epoch, and warn where the files' dates miss it.

        Like the clocks, a file also serves the second before and after it, unless the next clock
        file has begun.
        """
        if self._undated_biases:
            consistency.check_code_bias_dates(self._undated_biases, time)
            self._undated_biases = []
        if -time % SECOND <= _EARLY_TAG:
            time += -time % SECOND
        if not self._bias_spans:
            return time
        within = (min(max(time, start), end - 1) for start, end in self._bias_spans)
        nearest = min(within, key=lambda each: abs(each - time))
        is_of_earlier_clocks = any(nearest < start <= time for start in self._file_starts)
        is_covered = abs(nearest - time) <= SECOND and not is_of_earlier_clocks
        if self._had_biases and not is_covered:
            effect = (
                "positions stay float" if self._main_biases[0].is_phase.any() else "codes get none"
            )
            log.warning(f"{consistency.missed_by(self._main_biases, time)}, so {effect}")
        self._had_biases = is_covered
        return nearest if is_covered else time

    def _across_files(self, counters: Ints, stated: Ints, time: GpsTime) -> Ints:
        """Products jump from one clock file to the next, unless one live service wrote both."""
        file_number = bisect_right(self._file_starts, time)
        file_start = self._file_starts[max(file_number - 1, 0)]
        are_lasting = (counters >= _LEAST_LIVE_COUNTER) & (stated >= file_start)
        by_file = counters % _LEAST_LIVE_COUNTER + file_number * _COUNTERS_PER_FILE
        return np.where(are_lasting, counters, by_file)

    def _ifcb_at(self, time: GpsTime) -> Floats:
        values_m = np.full(SATELLITE_LIMIT, np.nan)
        if passed := bisect_right(self._ifcb_times, time):
            for satellite, value_m in self._ifcb[self._ifcb_times[passed - 1]].items():
                values_m[satellite : satellite + 1] = value_m
        return values_m

    def coverage(self) -> str:
        """Describe the times that the files cover."""
        return (
            f"orbits cover {_span(self._orbit_table.times)}, and clocks {_span(self._clocks.times)}"
        )


class _Quality:
    """This gives each satellite's latest counter, its time and sigmas. Times must not go back."""

    def __init__(self, tables: list[QualityTable]) -> None:
        joined = stack_rows(tables) if tables else None
        self._table = joined and take_rows(joined, joined.times.argsort(kind="stable"))
        self._read = 0
        self._counters = np.zeros(SATELLITE_LIMIT, np.int64)
        self._stated = np.zeros(SATELLITE_LIMIT, np.int64)
        self._sigmas = np.zeros((SATELLITE_LIMIT, BAND_COUNT))

    def at(self, time: GpsTime) -> tuple[Ints, Ints, Floats]:
        if table := self._table:
            new = slice(self._read, int(table.times.searchsorted(time, side="right")))
            self._counters[table.satellites[new]] = table.discontinuity[new]
            self._stated[table.satellites[new]] = table.times[new]
            self._sigmas[table.satellites[new]] = table.lane_sigma_cycles[new]
            self._read = new.stop
        return self._counters, self._stated, self._sigmas


def _of_systems(table: OrbitTable, systems: str) -> OrbitTable:
    """Keep the chosen systems' orbits. With none of those, all stay, and the rover says why."""
    kept = np.array([system_letter(each) in systems for each in table.satellites.tolist()], bool)
    if kept.all() or not kept.any():
        return table
    position_m, clock_s = table.position_m.compress(kept, 1), table.clock_s.compress(kept, 1)
    return replace(table, satellites=table.satellites[kept], position_m=position_m, clock_s=clock_s)


def _clocks_of(orbits: OrbitTable, model: str) -> ClockTable:
    observed = orbits.times < (orbits.first_predicted or np.inf)
    if not np.isfinite(orbits.clock_s[observed]).any():
        raise InputError("there are no satellite clocks among the products; add a RINEX clock file")
    log.warning(
        "there is no clock file, so the orbit files' sparse clocks are used, where they are not "
        "predicted; expect decimetres"
    )
    times, clock_s = orbits.times[observed], orbits.clock_s[observed]
    return ClockTable(orbits.source, orbits.agency, times, orbits.satellites, clock_s, model)


def _span(times: Ints) -> str:
    return f"{to_iso(times[0])} to {to_iso(times[-1])}" if times.size else "nothing"
