"""Define the input and output of an FCB method, and the cascade that begins with the wide lane."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from narrowlane.estimation.statistics import group_sums, or_else
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.corrections import WIDE_LANE, wide_lane_coupling
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT, Family
from narrowlane.network.arcs import Ambiguities, Arcs
from narrowlane.network.clocks.datum import components


@dataclass(frozen=True)
class ScreenedAmbiguities:
    """These are one epoch's float ambiguities, with their variances and the previous FCBs."""

    floats: Ambiguities
    variances: Floats
    """These hold, by row and lane, once the wide lane is known. NaN marks an unusable ambiguity."""
    previous: Floats
    """These are the latest FCBs by satellite id and lane, or NaN."""


@dataclass(frozen=True)
class Lane:
    """This holds one lane's ambiguities by row. A family's rows with weight are connected."""

    index: int
    floats: Ambiguities | Arcs
    cycles: Floats
    weights: Floats
    previous: Floats

    @property
    def receiver_count(self) -> int:
        """Give the number of receiver biases, which is one for each station and family."""
        return self.floats.station_count * len(Family)

    @property
    def family(self) -> Ints:
        """Give each satellite id's family."""
        family = np.zeros(SATELLITE_LIMIT, np.int64)
        family[self.floats.satellites] = self.floats.family
        return family


@dataclass(frozen=True)
class LaneFit:
    """This holds a method's FCBs and residuals for one lane."""

    lane: Lane
    cycles: Floats
    """The FCBs stand by satellite id, in any datum and up to whole cycles, or are NaN."""
    residual_cycles: Floats
    """A row's residual is NaN if its ambiguity was screened out."""
    weights: Floats
    """These are the rows' weights after the method's own down-weighting."""


class FcbSolver(Protocol):
    """Every FCB method has this interface."""

    def fit(self, given: ScreenedAmbiguities) -> list[LaneFit]:
        """Give one fit for each lane."""

    def save(self) -> StateRecord:
        """Give the state record of what the method keeps from one epoch to the next."""

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""


class EpochwiseMethod:
    """This is the base of the methods that keep nothing from one epoch to the next."""

    def save(self) -> StateRecord:
        """Give an empty state record."""
        return StateRecord("epochwise fcb")

    def load(self, record: StateRecord) -> None:
        """Check that the record is of such a method."""
        record.expect("epochwise fcb")


def cascade(given: ScreenedAmbiguities, fit_lane: Callable[[Lane], LaneFit]) -> list[LaneFit]:
    """Fit the wide lane, and then the other lanes with its error taken out of them."""
    floats, variances = given.floats, given.variances
    wide = fit_lane(_lane(given, WIDE_LANE, floats.cycles, variances))
    coupling = wide_lane_coupling(system_index(floats.satellites), floats.second_band)
    cycles = floats.cycles - coupling * wide.residual_cycles[:, None]
    wrong_probability = _wrong_rounding_probability(wide.residual_cycles, variances[:, WIDE_LANE])
    variances = variances + wrong_probability[:, None] * wrap(coupling) ** 2
    return [
        wide if index == WIDE_LANE else fit_lane(_lane(given, index, cycles, variances))
        for index in range(BAND_COUNT)
    ]


def _lane(given: ScreenedAmbiguities, index: int, cycles: Floats, variances: Floats) -> Lane:
    rows = largest_components(given.floats, np.isfinite(cycles + variances)[:, index])
    return Lane(
        index,
        given.floats,
        np.where(rows, cycles[:, index], 0.0),
        np.where(rows, 1 / variances[:, index], 0.0),
        given.previous[:, index],
    )


def _wrong_rounding_probability(residual_cycles: Floats, variances: Floats) -> Floats:
    """Give the probability that the second-nearest integer is the true one."""
    odds: Floats = np.exp(-(0.5 - np.abs(residual_cycles)) / variances)
    return odds / (1 + odds)


def largest_components(floats: Ambiguities | Arcs, rows: Bools) -> Bools:
    """Keep each family's largest connected component, since separate ones share no datum."""
    rows = rows & (np.bincount(floats.receivers, rows)[floats.receivers] >= 2)
    parts, _ = components(floats.receivers, floats.satellites, rows)
    sizes = np.bincount(parts, rows)[parts] * rows
    main = np.zeros(rows.size, np.bool_)
    for family in np.unique(floats.family[rows]):
        main |= parts == parts[(sizes * (floats.family == family)).argmax()]
    return main & rows


def wrap(cycles: Floats) -> Floats:
    """Give the fractional parts, between -0.5 and 0.5."""
    return cycles - np.rint(cycles)


def circular_means(cycles: Floats, weights: Floats, groups: Ints, count: int) -> Floats:
    """Give each group's circular mean of the fractional parts, or NaN if it has no weight."""
    weights, angles = weights * np.isfinite(cycles), 2 * np.pi * or_else(cycles, 0.0)
    sines = group_sums(weights * np.sin(angles), groups, count)
    cosines = group_sums(weights * np.cos(angles), groups, count)
    return np.where((sines != 0) | (cosines != 0), np.arctan2(sines, cosines) / (2 * np.pi), np.nan)


def robust_weights(weights: Floats, residual_cycles: Floats) -> Floats:
    """Apply Cauchy's weight function, by which a residual of two sigmas halves the weight."""
    return weights / (1 + weights * or_else(residual_cycles, 0.0) ** 2 / 4)


def residuals_against(lane: Lane, fcbs: Floats, weights: Floats) -> Floats:
    """Give each row's residual against these FCBs, with the best bias for each receiver."""
    receivers, left = lane.floats.receivers, lane.cycles - fcbs[lane.floats.satellites]
    biases = circular_means(left, weights, receivers, lane.receiver_count)
    return np.where(lane.weights > 0, wrap(left - biases[receivers]), np.nan)
