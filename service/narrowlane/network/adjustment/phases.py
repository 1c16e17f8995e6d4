"""The adjustment's input: the stations' phases on the published clocks, and their wide lanes."""

from dataclasses import dataclass, field, replace

import numpy as np

from narrowlane.estimation.states import state_names
from narrowlane.estimation.statistics import or_else
from narrowlane.gnss.arrays import Floats, Ints
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.corrections import WIDE_LANE, Corrections
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.reports import SignalResiduals
from narrowlane.gnss.rows import indices_in, stack_rows, take_rows
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import FREQUENCY_HZ
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT
from narrowlane.gnss.time import MINUTE
from narrowlane.network.arcs import Arcs
from narrowlane.network.fcb.circular import fit_circular
from narrowlane.network.fcb.lanes import Lane, largest_components

_SAMPLE_CYCLES, _FLOOR_CYCLES = 0.6, 0.07
"""A 30 s sample at the zenith counts with this sigma, since its errors last for minutes. A long arc
keeps the floor."""
MEMORY = 5 * MINUTE
"""An arc that is absent, as when its station's data is late, is kept for this long."""
_LARGEST_SIGMA_CYCLES = _LARGEST_RESIDUAL_CYCLES = 0.25


@dataclass(frozen=True)
class Phases(Arcs):
    """These arcs have the published clocks applied, and only satellites that have such a clock."""

    position_m: Floats
    position_sigma_m: Floats
    """Both are the station's."""
    melbourne_wuebbena_cycles: Floats
    """This is NaN unless the row has the clock pair."""

    def names(self, kind: int = 0) -> Ints:
        """Name each arc. A cycle slip changes the name."""
        return state_names(kind, self.stations, self.satellites, self.arcs[:, 0])


def phases_of(
    arcs: Arcs, signals: dict[int, SignalResiduals], predicted: Ephemeris, clocks: Corrections
) -> Phases:
    """Join the arcs with their stations' signals, which stand by station number."""
    position_m, sigma_m = np.full((2, arcs.station_count, 3), np.nan)
    position_m[list(signals)] = [each.position_m for each in signals.values()]
    sigma_m[list(signals)] = [each.position_sigma_enu_m for each in signals.values()]
    rows = indices_in(clocks.satellites, arcs.satellites)
    usable = (rows >= 0) & np.isfinite(arcs.phase_m + arcs.code_m + position_m[arcs.stations, 0])
    arcs, rows = take_rows(arcs, usable), rows[usable]
    modelled_m = predicted.clock_m[predicted.satellites.searchsorted(arcs.satellites)]
    change_m = clocks.ephemeris.clock_m[rows] - modelled_m
    phase_m = arcs.phase_m + change_m - arcs.ifcb_share * or_else(clocks.ifcb_m[rows], 0.0)
    return Phases(
        **vars(replace(arcs, code_m=arcs.code_m + change_m, phase_m=phase_m)),
        position_m=position_m[arcs.stations],
        position_sigma_m=sigma_m[arcs.stations].max(axis=1),
        melbourne_wuebbena_cycles=_wide_lanes_of(arcs, signals, clocks.code_bias_m[rows]),
    )


def _wide_lanes_of(arcs: Arcs, signals: dict[int, SignalResiduals], bias_m: Floats) -> Floats:
    """The signals have rows of their own, and none for GLONASS."""
    joined = stack_rows(list(signals.values()))
    keys = [number * SATELLITE_LIMIT + each.satellites for number, each in signals.items()]
    found = indices_in(np.concatenate(keys), arcs.stations * SATELLITE_LIMIT + arcs.satellites)
    rows, cycles = (
        np.flatnonzero((found >= 0) & (arcs.second_band == 1)),
        np.full(found.size, np.nan),
    )
    found = found[rows]
    own_bias_m = bias_m[rows[:, None], [0, 1], joined.code_tracking[found]]
    code_m = joined.code_m[found] - or_else(own_bias_m, 0.0)
    cycles[rows] = _melbourne_wuebbena(joined.phase_m[found], code_m, arcs.satellites[rows])
    return cycles


def _melbourne_wuebbena(phase_m: Floats, code_m: Floats, satellites: Ints) -> Floats:
    first_hz, second_hz = FREQUENCY_HZ[system_index(satellites), :2].T
    wide_hz = first_hz - second_hz
    narrow_m = (first_hz * code_m[:, 0] + second_hz * code_m[:, 1]) / (first_hz + second_hz)
    cycles: Floats = first_hz * phase_m[:, 0] - second_hz * phase_m[:, 1] - wide_hz * narrow_m
    return cycles / LIGHT_SPEED_M_S


@dataclass
class WideLanes:
    """This averages each arc's Melbourne-Wuebbena combination, and rounds it."""

    names: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    times: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    sums: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    """These three hold each arc's name, last epoch, and sums of weighted values and of weights."""
    biases: Floats = field(default_factory=lambda: np.full(SATELLITE_LIMIT, np.nan))

    def add(self, phases: Phases) -> None:
        """Take one 30 s sample of each arc."""
        names, cycles = phases.names(), phases.melbourne_wuebbena_cycles
        weights = np.isfinite(cycles) / phases.noise_factor
        sums = self._sums_of(names) + np.column_stack([weights * or_else(cycles, 0.0), weights])
        kept = (self.times >= phases.time - MEMORY) & ~np.isin(self.names, names)
        self.names, self.sums = (
            np.append(names, self.names[kept]),
            np.vstack([sums, self.sums[kept]]),
        )
        self.times = np.append(np.full(names.size, phases.time), self.times[kept])

    def fixed_cycles(self, phases: Phases) -> Floats:
        """Give each arc's integer plus its receiver's and satellite's bias, or NaN."""
        sums, weights = self._sums_of(phases.names()).T
        weights = weights.clip(1e-6)
        variances = _SAMPLE_CYCLES**2 / weights + _FLOOR_CYCLES**2
        rows = largest_components(phases, variances < _LARGEST_SIGMA_CYCLES**2)
        means = np.where(rows, sums / weights, 0.0)
        if not rows.any():
            return np.full(rows.size, np.nan)
        fit = fit_circular(Lane(WIDE_LANE, phases, means, rows / variances, self.biases))
        self.biases = or_else(fit.cycles, self.biases)
        is_near = np.abs(fit.residual_cycles) < _LARGEST_RESIDUAL_CYCLES
        return np.where(is_near, means - fit.residual_cycles, np.nan)

    def save(self) -> StateRecord:
        """Give the state record of the averages."""
        return StateRecord(
            "wide lanes", names=self.names, times=self.times, sums=self.sums, biases=self.biases
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("wide lanes")
        self.names, self.times, self.sums = record["names"], record["times"], record["sums"]
        record.fill(biases=self.biases)

    def _sums_of(self, names: Ints) -> Floats:
        return np.vstack([self.sums, [0.0, 0.0]])[indices_in(self.names, names)]
