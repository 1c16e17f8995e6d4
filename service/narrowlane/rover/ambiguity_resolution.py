"""Ambiguity resolution: which ambiguities to try, and whether to accept the result.

All lanes go to LAMBDA at once (Qu et al. 2021, section 2.2), or in a cascade. What the likely
integers agree on is fixed, and the result is accepted if the position is unlikely to be elsewhere.
Until then the position is the best integer equivariant one (Teunissen 2003). The float filter is
never changed, so a wrong fix cannot spoil it. Integers that have passed for some minutes are
confirmed, and are held through epochs in which the floats neither single them out nor contradict
them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from narrowlane.estimation.ils import decorrelate, search
from narrowlane.estimation.integer_posterior import integer_posterior
from narrowlane.estimation.keyed_array import KeyedArray
from narrowlane.gnss.arrays import Bools, Floats
from narrowlane.gnss.frames import local_sigmas
from narrowlane.gnss.signals import BAND_COUNT, IS_FDMA
from narrowlane.gnss.solution import Status
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import OrbitKind
from narrowlane.gnss.time import FOREVER, SECOND, GpsTime
from narrowlane.receiver.ppp.filter import FloatSolution
from narrowlane.rover.cascade import lane_stages
from narrowlane.rover.fix import Fix, fix_from
from narrowlane.rover.integer_fit import IntegerFit, integer_fit, search_reliable
from narrowlane.rover.resolution_settings import ResolutionSettings
from narrowlane.rover.single_differences import Differences, single_differences
from narrowlane.rover.solution_separation import stands_without_each

_MISFIT_MEMORY_S, _LARGEST_MISFIT = 300.0, 10.0


class _Proposal(NamedTuple):
    """This is what the likely integers say, before it is accepted."""

    fix: Fix
    differences: Differences
    is_near_integers: bool
    positions_m: Floats
    probabilities: Floats
    """Both by candidate."""

    def best_equivariant(self) -> Fix:
        """Give the candidates' mean position. It is not `fixed`, however precise it seems."""
        position_m = self.probabilities @ self.positions_m
        status = Status.WIDE_LANE if self.fix.status == Status.FIXED else self.fix.status
        spread_m = self.positions_m - position_m
        spread_m2 = (spread_m.T * self.probabilities) @ spread_m
        sigmas_m = np.maximum(self.fix.sigma_enu_m, local_sigmas(position_m, spread_m2))
        return replace(self.fix, status=status, position_m=position_m, sigma_enu_m=sigmas_m)


@dataclass
class AmbiguityResolver:
    """The resolver fixes each epoch's float ambiguities, and keeps the confirmed integers."""

    settings: ResolutionSettings = field(default_factory=ResolutionSettings)
    confirmed_integers: KeyedArray = field(default_factory=KeyedArray)
    fixed_since: GpsTime = FOREVER
    misfit: float = 1.0
    """This is the integers' variance factor over the last minutes, so that luck cannot lower it."""
    time: GpsTime = FOREVER
    is_confirmed: bool = False
    """The latest step gave a confirmed fix."""

    def step(self, solution: FloatSolution) -> Fix | None:
        """Give this epoch's fix, or None if the ambiguities add nothing to the float position."""
        if solution.misfit > self.settings.max_phase_misfit:
            self.forget()
            return None
        fix = self._resolve(solution, self._fixable(solution))
        self.is_confirmed = fix is not None and fix.is_confirmed
        return fix

    def forget(self) -> None:
        """Forget the confirmed integers and their fit."""
        self.confirmed_integers, self.fixed_since, self.misfit = KeyedArray(), FOREVER, 1.0
        self.is_confirmed = False

    def save(self) -> StateRecord:
        """Give the state record of the confirmed integers."""
        return StateRecord(
            "ambiguity resolver",
            integers=self.confirmed_integers.save(),
            fixed_since=self.fixed_since,
            misfit=self.misfit,
            time=self.time,
        )

    def load(self, record: StateRecord) -> None:
        """Take over the state that `save` recorded."""
        record.expect("ambiguity resolver")
        self.confirmed_integers = KeyedArray.from_record(record["integers"])
        self.fixed_since = record["fixed_since"]
        self.misfit, self.time = record.get("misfit", 1.0), record.get("time", FOREVER)

    def _resolve(self, solution: FloatSolution, cells: Bools) -> Fix | None:
        # After most arcs have broken, a fix is a new one, even if no epoch was without.
        since = self.fixed_since if solution.continuing >= 0.5 else FOREVER
        time, self.fixed_since = solution.prefit.time, FOREVER
        if (fit := integer_fit(solution, cells, self.settings)) is None:
            return None
        share = 1 - math.exp(-max(time - self.time, 0) / SECOND / _MISFIT_MEMORY_S)
        misfit = min(fit.variance_factor, _LARGEST_MISFIT)
        self.misfit, self.time = self.misfit + share * (misfit - self.misfit), time
        proposal = self._propose(fit, cells)
        if proposal and (fix := self._accept(proposal, solution, cells, since)):
            self.fixed_since = min(since, time)
            return fix
        if (held := self._hold(fit.solution, cells)) and held.status == Status.FIXED:
            return replace(held, is_confirmed=True)
        return proposal.best_equivariant() if proposal else None

    def _fixable(self, solution: FloatSolution) -> Bools:
        prefit = solution.prefit
        suitable = (
            (prefit.elevation_rad >= math.radians(self.settings.mask_deg))
            & (prefit.orbit_kind != OrbitKind.GEOSTATIONARY.value)
            & (prefit.orbit_error_m <= self.settings.largest_range_error_m)
            & ~prefit.attitude_uncertain
            & ~IS_FDMA[prefit.family]
        )
        sound: Bools = solution.phase_used & np.isfinite(prefit.phase_bias_m) & ~prefit.half_cycle
        if self.settings.most_bands < BAND_COUNT:
            sound &= np.isfinite(prefit.phase_m).cumsum(axis=1) <= self.settings.most_bands
        sound &= suitable[:, None]
        return sound

    def _variance_factor(self, fit: IntegerFit) -> float:
        """Give the factor of the ambiguities' covariance with which the candidates are weighed."""
        settings, solution = self.settings, fit.solution
        factor = max(settings.least_variance_factor, fit.variance_factor, self.misfit)
        fading = math.exp(-solution.running_s / settings.initial_caution_s)
        factor *= 1 + settings.initial_caution * fading
        if solution.prefit.satellites.size > settings.independent_satellites:
            excess_m = max(solution.turbulence_m - settings.calm_turbulence_m, 0.0)
            factor *= 1 + settings.caution_per_turbulence_m * excess_m
        return factor

    def _propose(self, fit: IntegerFit, cells: Bools) -> _Proposal | None:
        """Fix what the likely integers agree on, in one stage or in the cascade's three."""
        settings, differences, factor = self.settings, fit.differences, self._variance_factor(fit)
        if fit.nearest.best > settings.max_chi2_per_ambiguity * (fit.nearest.integers.size + 2):
            return None
        stages: list[Floats | None] = [None]
        if settings.cascade:
            stages = [*lane_stages(fit.solution.prefit, cells, differences)]
        status, ratio, candidates = Status.FLOAT, 0.0, None
        for lanes in stages:
            problem, nearest = fit.problem, None if settings.cascade else fit.nearest
            if lanes is not None:
                covariance = lanes @ differences.cycle_covariance @ lanes.T
                problem = decorrelate(lanes @ differences.cycles, covariance)
                nearest = search_reliable(problem, settings)
            fewest = settings.fewest_ambiguities
            if not (posterior := nearest and integer_posterior(problem, nearest, factor, fewest)):
                continue
            best = posterior.nearest.integers
            searched = problem.transform[: best.size]
            searched = searched if lanes is None else searched @ lanes
            positions_m = differences.positions_given(searched, posterior.integers)
            candidates = positions_m, posterior.probabilities
            if len(agreed := posterior.agreed(settings.partial_risk)) >= fewest:
                differences = differences.given(agreed @ searched, agreed @ best)
                status, ratio = Status.WIDE_LANE, posterior.nearest.ratio
        if candidates is None:
            return None
        fix = fix_from(fit.solution, differences, ratio, settings)
        fix = replace(fix, status=status) if status == Status.FLOAT else fix
        is_near = fit.narrow_lane_rms_cycles <= settings.narrow_lane_rms_cycles
        return _Proposal(fix, differences, is_near, *candidates)

    def _accept(
        self, proposal: _Proposal, solution: FloatSolution, cells: Bools, since: GpsTime
    ) -> Fix | None:
        """Give the proposed fix if it passes, and confirm it if it has passed for long enough."""
        fix, settings, age = proposal.fix, self.settings, solution.prefit.time - since
        if fix.status != Status.FIXED:
            return None
        risk = proposal.probabilities @ fix.is_elsewhere(proposal.positions_m, settings)
        is_known = self._confirms(proposal.differences, solution)
        if risk > (settings.continued_risk if is_known or age >= 0 else settings.first_risk):
            return None
        if not is_known and not (
            proposal.is_near_integers and stands_without_each(fix, solution, cells, settings)
        ):
            return None
        is_old = max(age, 0) >= settings.confirmation_s * SECOND
        if (is_known or is_old) and risk <= settings.confirmed_risk:
            self.confirmed_integers, is_known = fix.integers, True
        return replace(fix, is_confirmed=is_known)

    def _confirms(self, fixed: Differences, solution: FloatSolution) -> bool:
        """Tell whether nearly all of the settled differences, and enough, are confirmed ones."""
        known = self._confirmed_cells(solution)
        misses = fixed.cycles - (known.take(fixed.cells) - known.take(fixed.reference_cells))
        misses = misses[fixed.cycle_covariance.diagonal() <= self.settings.settled_cycles**2]
        alike, unlike = (np.abs(misses) < 0.5).sum(), (np.abs(misses) >= 0.5).sum()
        return bool(alike >= max(2 * (self.settings.fewest_satellites - 1), 5 * unlike))

    def _confirmed_cells(self, solution: FloatSolution) -> Floats:
        return self.confirmed_integers.values_of(
            solution.estimate.names[solution.indices.ambiguity]
        )

    def _hold(self, solution: FloatSolution, cells: Bools) -> Fix | None:
        settings, known = self.settings, self._confirmed_cells(solution)
        differences = single_differences(solution, cells & np.isfinite(known), settings.floors)
        count = differences.cells.size
        if count < settings.fewest_ambiguities:
            return None
        integers = known.take(differences.cells) - known.take(differences.reference_cells)
        fixed = differences.given(np.eye(count), integers)
        if fixed.distance > settings.held_chi2_per_ambiguity * count:
            return None
        found = search(decorrelate(differences.cycles, differences.cycle_covariance), count)
        if found is None or fixed.distance > found.best + settings.held_difference_test:
            return None
        ratio = found.ratio if fixed.distance <= found.best + 1e-6 else 1.0
        return fix_from(solution, fixed, ratio, settings)
