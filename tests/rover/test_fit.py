"""A rover whose observations or corrections are worse than its model, on simulated data."""

from dataclasses import replace

import numpy as np
import pytest

from narrowlane.gnss.errors import Notices
from narrowlane.gnss.signals import BAND_COLUMN, WAVELENGTH_M
from narrowlane.gnss.solution import Status
from narrowlane.gnss.time import MINUTE
from narrowlane.receiver.ppp.signal_strength import strength_deficits_db
from narrowlane.replay.corrections import FileCorrections
from narrowlane.rover.rover import Rover, RoverSettings
from simulated import ROVER_START


class Run:
    """This drives a rover over the static receiver's epochs."""

    def __init__(self, simulated):
        self.notices, self._simulated = Notices(), simulated
        self._corrections = FileCorrections(simulated.products)
        self.rover = Rover(simulated.products, RoverSettings(), self.notices)
        self._truth_m = simulated.simulation.true_position("ROOF", ROVER_START)

    def minutes(self, first, last, change=lambda epoch: epoch):
        """Give which epochs are fixed, their errors, and their protection levels."""
        solutions = [
            self.rover.step(change(epoch), self._corrections.at(epoch.time))
            for epoch in self._simulated.epochs["ROOF"]
            if first * MINUTE <= epoch.time - ROVER_START < last * MINUTE
        ]
        return (
            np.array([each.status == Status.FIXED for each in solutions]),
            np.linalg.norm([each.position_m - self._truth_m for each in solutions], axis=1),
            np.hypot(*np.transpose([each.protection_m for each in solutions])),
        )


def with_ranges(epoch, by_satellite_m):
    wavelength_m = WAVELENGTH_M[
        epoch.satellites // 100, BAND_COLUMN[epoch.satellites // 100, epoch.signals]
    ]
    cycles = by_satellite_m[epoch.satellites] / wavelength_m
    return replace(epoch, phase_cycles=epoch.phase_cycles + cycles)


def wandering(sigma_m):
    """Move each satellite's ranges by a Gauss-Markov process of 200 s."""
    random, errors_m = np.random.default_rng(0), np.zeros(400)

    def change(epoch):
        errors_m[:] = 0.86 * errors_m + 0.51 * random.normal(0, sigma_m, 400)
        return with_ranges(epoch, errors_m)

    return change


def test_the_turbulence_is_learned_and_follows_the_weather(simulated):
    run = Run(simulated)
    run.minutes(0, 15)
    calm_m = run.rover.filter.noise.turbulence_m
    fixed, errors_m, levels_m = run.minutes(15, 45, wandering(0.015))
    assert calm_m < 0.0025
    assert 0.005 < run.rover.filter.noise.turbulence_m < 0.015
    assert fixed.mean() > 0.9
    assert (errors_m < levels_m).all()


def test_white_phase_noise_is_told_from_turbulence(simulated):
    random = np.random.default_rng(0)

    def noisy(epoch):
        noise = random.normal(0, 0.02, epoch.phase_cycles.shape)
        return replace(epoch, phase_cycles=epoch.phase_cycles + noise)

    run = Run(simulated)
    run.minutes(0, 20, noisy)
    assert 0.002 < run.rover.filter.noise.phase_m < 0.005
    assert run.rover.filter.noise.turbulence_m < 0.004


def test_ranges_that_drift_apart_are_reported_and_give_no_fix(simulated):
    run = Run(simulated)
    fixed, errors_m, levels_m = run.minutes(0, 30, wandering(0.15))
    assert not fixed.any()
    assert (errors_m < levels_m).all()
    assert any("phases" in each and "time tags" in each for each in run.notices.said)


def test_a_biased_satellite_is_dropped_and_the_others_stay_fixed(simulated):
    solutions = simulated.rove(minutes=20)[0]
    victim = solutions[-1].satellites[solutions[-1].elevation_rad.argmax()]
    bias_m = np.where(np.arange(400) == victim, 0.045, 0.0)
    fixed, errors_m, _ = Run(simulated).minutes(0, 40, lambda epoch: with_ranges(epoch, bias_m))
    assert fixed[30:].all()
    assert errors_m[fixed].max() < 0.08


def test_a_jump_in_every_range_is_recovered_from(simulated):
    run = Run(simulated)
    assert run.minutes(0, 15)[0][-1]
    estimate, ambiguities = run.rover.filter.estimate, run.rover.float_solution.indices.ambiguity
    wrong_m = np.random.default_rng(0).normal(0, 0.3, (len(ambiguities), 1))
    used = ambiguities >= 0
    estimate.values[ambiguities[used]] += np.broadcast_to(wrong_m, used.shape)[used]
    fixed, errors_m, _ = run.minutes(15, 45)
    assert fixed[-10:].all()
    assert errors_m[fixed].max() < 0.08


def test_a_satellite_with_a_poor_stated_orbit_is_used_but_not_fixed(simulated):
    def fixed_and_used(poor):
        run = Run(simulated)
        at = run._corrections.at

        def with_quality(time):
            given = at(time)
            sigma_m = np.where(given.range_quality.satellites == poor, 1.0, 0.01)
            quality = replace(given.range_quality, orbit_sigma_m=sigma_m)
            return replace(given, range_quality=replace(quality, centre_m=0 * quality.centre_m))

        run._corrections.at = with_quality
        assert run.minutes(0, 15)[0][-1]
        solution = run.rover.float_solution
        return solution.prefit, run.rover.resolver._fixable(solution).any(axis=1)

    prefit, fixable = fixed_and_used(poor=0)
    row = np.flatnonzero(fixable)[prefit.elevation_rad[fixable].argmin()]
    worse, still_fixable = fixed_and_used(poor=prefit.satellites[row])
    assert (worse.satellites == prefit.satellites).all()
    assert np.flatnonzero(fixable != still_fixable).tolist() == [row]


def test_a_height_error_that_no_phase_shows_is_ended_by_the_integers_misfit(simulated):
    run = Run(simulated)
    assert run.minutes(0, 15)[0][-1]
    solution = run.rover.float_solution
    used = solution.indices.ambiguity >= 0
    step_m = np.broadcast_to(1.2 * np.sin(solution.prefit.elevation_rad)[:, None], used.shape)
    run.rover.filter.estimate.values[solution.indices.ambiguity[used]] += step_m[used]
    fixed, errors_m, _ = run.minutes(15, 45)
    assert errors_m[0] > 1
    assert fixed[-10:].all()
    assert errors_m[fixed].max() < 0.2
    assert errors_m[-10:].max() < 0.08
    assert any("converges anew" in each for each in run.notices.said)


@pytest.mark.parametrize("cycles_per_epoch", [0.1, 0.4])
def test_an_antenna_that_keeps_turning_does_no_harm(simulated, cycles_per_epoch):
    def turned(epoch):
        turns = cycles_per_epoch * (epoch.time - ROVER_START) / (MINUTE / 2)
        return replace(epoch, phase_cycles=epoch.phase_cycles + turns)

    still, turning = Run(simulated).minutes(0, 45), Run(simulated).minutes(0, 45, turned)
    assert turning[0].sum() >= still[0].sum() - 2
    assert turning[1][turning[0]].max() < 0.08


def test_only_a_signal_that_is_weak_for_its_elevation_has_a_deficit():
    elevation_rad = np.radians([10.0, 20, 35, 50, 70, 85, 60])
    strength_db_hz = np.tile(49 + 12 * np.log10(np.sin(elevation_rad))[:, None], 5)
    strength_db_hz[3], strength_db_hz[6] = strength_db_hz[3] - 14, np.nan
    deficits_db = strength_deficits_db(strength_db_hz, elevation_rad)
    np.testing.assert_allclose(deficits_db, [0, 0, 0, 14, 0, 0, 0], atol=1e-9)
