"""Cycle-slip repair: it ties a new ambiguity to the one before it, by a whole number of cycles.

The old ambiguity stays in the filter for a while, and the predicted ionosphere joins the two arcs.
A repair changes the float filter for good, so its tests are stricter than those of a fix.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from narrowlane.estimation.ils import decorrelate, search
from narrowlane.estimation.kalman import inverse_root
from narrowlane.estimation.states import ABSENT, Estimate
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.kernels import kernel
from narrowlane.gnss.signals import BAND_COUNT, IS_FDMA, TRACKING_COUNT, WAVELENGTH_M
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT
from narrowlane.receiver.prefit import PrefitResiduals

_BY_BAND = SATELLITE_LIMIT, BAND_COUNT
_NONE = -1


@dataclass(frozen=True)
class SlipRepairSettings:
    """These are the limits and the acceptance tests of a repair."""

    longest_gap_s: float = 125.0
    """Between two epochs of the filter, which may be 30 s apart anyway."""
    success_rate: float = 0.9
    difference_test: float = 12.0
    max_chi2_per_ambiguity: float = 2.5
    """These three tests are those of ambiguity resolution."""
    floor_cycles: float = 0.02
    """What a slip may differ from whole cycles, such as by a turn of the antenna."""


@dataclass
class SlipRepair:
    """This pairs each new ambiguity with the former one, in tables by satellite id and band."""

    settings: SlipRepairSettings = field(default_factory=SlipRepairSettings)
    current: Ints = field(default_factory=lambda: np.full(_BY_BAND, _NONE))
    former: Ints = field(default_factory=lambda: np.full(_BY_BAND, _NONE))
    """The names of the ambiguity, and of the one before it until they are tied."""
    kind: Ints = field(default_factory=lambda: np.full(_BY_BAND, _NONE))
    """Only arcs with the same tracking and clock datum are whole cycles apart."""

    def step(
        self, prefit: PrefitResiduals, estimate: Estimate, ambiguity: Ints, commit: bool
    ) -> Estimate:
        """Repair what can be repaired. With `commit`, the filter goes on from the result."""
        former = _former_states(
            prefit, estimate.names, ambiguity, self.current, self.former, self.kind, commit
        )
        slipped = former != ABSENT
        if not slipped.any():
            return estimate
        design = _slip_design(prefit, ambiguity, former, estimate.values.size)
        repaired, whole = self._fix_slips(estimate, design)
        if commit and whole:
            self.former[prefit.satellites] = _NONE
        return repaired

    def save(self) -> StateRecord:
        """Give the state record of the ambiguities that await repair."""
        return StateRecord("slip repair", current=self.current, former=self.former, kind=self.kind)

    def load(self, record: StateRecord) -> None:
        """Take over the state that `save` recorded."""
        record.expect("slip repair")
        record.fill(current=self.current, former=self.former, kind=self.kind)

    def _fix_slips(self, estimate: Estimate, design: Floats) -> tuple[Estimate, bool]:
        """Fix the slips that pass the tests, and tell whether all of them did."""
        settings, cross = self.settings, design @ estimate.covariance
        covariance = cross @ design.T + settings.floor_cycles**2 * np.eye(len(design))
        problem = decorrelate(design @ estimate.values, covariance)
        count = int((problem.success_rates() >= settings.success_rate).sum())
        while count:
            found = search(problem, count)
            fits = found and found.best <= settings.max_chi2_per_ambiguity * (count + 2)
            if found and fits and found.second >= found.best + settings.difference_test:
                break
            count -= 1 + count // 8
        if not count or found is None:
            return estimate, not len(design)
        chosen = problem.transform[:count]
        whitening = inverse_root(chosen @ covariance @ chosen.T)
        misfit, gain = (
            whitening @ (problem.floats[:count] - found.integers),
            whitening @ chosen @ cross,
        )
        values, covariance = estimate.values - misfit @ gain, estimate.covariance - gain.T @ gain
        return replace(estimate, values=values, covariance=covariance), count == len(design)


def _slip_design(prefit: PrefitResiduals, ambiguity: Ints, former: Ints, size: int) -> Floats:
    """Give the rows that turn the states into slips in cycles.

    Where all of a signal's phases slipped, the receiver's own phase may have moved by any amount,
    so only the differences to the highest satellite's slip are whole.
    """
    rows, bands = np.nonzero(former != ABSENT)
    design, slips = np.zeros((rows.size, size)), np.arange(rows.size)
    per_metre = 1 / WAVELENGTH_M[prefit.systems[rows], bands]
    design[slips, ambiguity[rows, bands]], design[slips, former[rows, bands]] = (
        per_metre,
        -per_metre,
    )

    signals = (prefit.family[:, None] * BAND_COUNT + np.arange(BAND_COUNT)) * TRACKING_COUNT
    own = (signals + prefit.phase_tracking)[rows, bands]
    by_elevation = np.lexsort((-prefit.elevation_rad[rows], own))
    references = by_elevation[own[by_elevation].searchsorted(own)]
    all_slipped: Bools = ~np.isin(
        own, (signals + prefit.phase_tracking)[(ambiguity != ABSENT) & (former == ABSENT)]
    )
    design -= all_slipped[:, None] * design[references]
    return design.compress(~all_slipped | (references != slips), axis=0)


@kernel
def _former_states(
    prefit: PrefitResiduals,
    names: Ints,
    ambiguity: Ints,
    current: Ints,
    former: Ints,
    kinds: Ints,
    commit: bool,
) -> Ints:
    """Find the former state of each ambiguity that awaits repair. `commit` updates the tables."""
    states = np.full(ambiguity.shape, ABSENT)
    for row, band in np.ndindex(ambiguity.shape):
        if ambiguity[row, band] == ABSENT or IS_FDMA[prefit.family[row]]:
            continue
        cell, name = (prefit.satellites[row], band), names[ambiguity[row, band]]
        kind = int(prefit.discontinuity[row] * TRACKING_COUNT + prefit.phase_tracking[row, band])
        if prefit.half_cycle[row, band] or prefit.attitude_uncertain[row]:
            kind = _NONE
        before = int(former[cell] if name == current[cell] else current[cell])
        if kind != kinds[cell] or kind == _NONE:
            before = _NONE
        for state in range(names.size * (before != _NONE)):
            if names[state] == before:
                states[row, band] = state
        if commit:
            current[cell], kinds[cell] = name, kind
            former[cell] = _NONE if states[row, band] == ABSENT else before
    return states
