"""The kernels of a rover's epoch against the obvious numpy, on a simulated epoch."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from narrowlane.gnss.constants import EARTH_RADIUS_M, EARTH_ROTATION_RAD_S, LIGHT_SPEED_M_S
from narrowlane.gnss.corrections import IONOSPHERE_MODE, LaneSigmas
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.signals import BAND_COUNT, IONOSPHERE_FACTOR, WAVELENGTH_M, ionosphere_free
from narrowlane.models.satellite.orbits import motion_at
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.receiver.bands import BandChoice
from narrowlane.receiver.cycle_slips import CycleSlipDetector
from narrowlane.receiver.observed_minus_computed import with_clocks
from narrowlane.receiver.ppp.combinations import MODELS, combined
from narrowlane.receiver.ppp.filter import PppFilter
from narrowlane.receiver.ppp.states import Motion
from narrowlane.receiver.ppp.stochastic import NoiseModel, NoiseSettings
from narrowlane.receiver.prefit import apply_corrections
from narrowlane.receiver.preprocessor import Preprocessor
from narrowlane.receiver.spp import single_point_position
from narrowlane.replay.corrections import FileCorrections
from narrowlane.rover.single_differences import single_differences
from simulated import ROVER_START


@pytest.fixture(scope="module")
def scene(simulated):
    epoch = next(each for each in simulated.epochs["ROOF"] if each.time >= ROVER_START)
    corrections = FileCorrections(simulated.products).at(epoch.time)
    satellite_states = SatelliteStateModel(simulated.products.antennas, Notices()).at(
        corrections.ephemeris, epoch.time
    )
    receiver = Preprocessor(CycleSlipDetector(BandChoice()), simulated.products, Notices())
    tracks, marker_m = receiver.track(epoch), simulated.simulation.true_position("ROOF", epoch.time)
    residuals, _ = receiver.subtract_model(tracks, satellite_states, marker_m, 7.0)
    return tracks, satellite_states, residuals, corrections, marker_m


def test_motion_is_the_polynomial_and_its_derivatives(scene):
    ephemeris, polynomial = scene[3].ephemeris, np.polynomial.polynomial
    terms = np.moveaxis(ephemeris.orbit_m, 1, 0)
    expected = [polynomial.polyval(40.0, polynomial.polyder(terms, order)) for order in range(3)]
    motion = motion_at(ephemeris, ephemeris.time + 40 * 10**9)
    np.testing.assert_allclose(motion, np.stack(expected, axis=1), rtol=1e-12)


def test_the_code_position_is_the_least_squares_one(scene):
    tracks, rows = with_clocks(*scene[:2])
    satellite_states, systems = scene[1], tracks.satellites // 100
    ranges_m = ionosphere_free(tracks.code_m, systems) + satellite_states.clock_m[rows]
    sent_m = (
        satellite_states.position_m[rows]
        - satellite_states.velocity_m_s[rows] * ranges_m[:, None] / LIGHT_SPEED_M_S
    )
    towards = (sent_m - scene[4]) / np.linalg.norm(sent_m - scene[4], axis=1, keepdims=True)
    sine = (towards @ scene[4] / EARTH_RADIUS_M).clip(0.1, 1)

    def misfits(unknowns):
        here_m = scene[4] + unknowns[:3]
        swept_m = EARTH_ROTATION_RAD_S * np.cross(sent_m, here_m)[:, 2] / LIGHT_SPEED_M_S
        modelled_m = np.linalg.norm(sent_m - here_m, axis=1) + swept_m + unknowns[3:][systems]
        return (ranges_m - modelled_m - 2.4 / sine) * sine

    expected = least_squares(misfits, np.full(6, 100.0), diff_step=1e-2).x[:3]
    found = single_point_position(tracks, satellite_states, None)
    np.testing.assert_allclose(found.position_m - scene[4], expected, atol=0.02)


def test_corrections_are_added_and_biases_subtracted(scene):
    _, _, residuals, corrections, _ = scene
    later = replace(corrections.ephemeris, clock_m=corrections.ephemeris.clock_m + 2.0)
    prefit = apply_corrections(residuals, replace(corrections, ephemeris=later))
    rows = corrections.satellites.searchsorted(prefit.satellites)[:, None]
    bias_m = corrections.code_bias_m[rows, np.arange(BAND_COUNT), residuals.code_tracking]
    own = np.isfinite(bias_m)
    assert own.sum() > 2 * len(rows)
    np.testing.assert_allclose(prefit.phase_m, residuals.phase_m + 2.0)
    np.testing.assert_allclose(prefit.code_m[own], (residuals.code_m + 2.0 - bias_m)[own])
    assert (prefit.code_bias_borrowed == ~own).all()


def test_the_first_update_is_the_textbook_one_of_the_documented_equations(scene):
    _, _, residuals, corrections, marker_m = scene
    prefit, noise = (
        apply_corrections(residuals, corrections),
        NoiseModel(NoiseSettings(climate=False)),
    )
    prefit = prefit._replace(strength_db_hz=np.full(prefit.phase_m.shape, np.nan))
    solution = PppFilter(Motion.KINEMATIC, deepcopy(noise)).step(prefit, marker_m)
    at, size, settings = solution.indices, solution.estimate.values.size, noise.settings

    sigmas = np.full(size + 1, 30.0)
    sigmas[at.troposphere], sigmas[at.phase_drift] = (0.15, 0.0012, 0.0012), 0.0
    by_orbit = np.take(settings.range_error_by_orbit, prefit.orbit_kind)
    by_family_m = np.take(settings.range_error_m, prefit.family) * by_orbit
    sigmas[at.range_error], sigmas[at.wind_up] = np.maximum(by_family_m, prefit.orbit_error_m), 0.0
    sigmas[at.turbulence] = np.hypot(0.0025 / np.sin(prefit.elevation_rad), prefit.clock_error_m)
    design, variances = [], []
    for phase, values_m in enumerate([solution.code_residual_m, solution.phase_residual_m]):
        for row, band in np.argwhere(np.isfinite(values_m)):
            line, sine = np.zeros(size + 1), np.sin(prefit.elevation_rad[row])
            upwards = (
                -2.9e-4 * prefit.troposphere_mapping[row, 0] * marker_m / np.linalg.norm(marker_m)
            )
            line[at.position] = upwards - prefit.line_of_sight[row]
            line[at.troposphere] = prefit.troposphere_mapping[row]
            line[[at.clock, at.system_bias[prefit.family[row]], at.range_error[row]]] = 1
            line[at.turbulence[row]] = 1
            line[at.ionosphere[row]] = (1 - 2 * phase) * IONOSPHERE_FACTOR[
                prefit.systems[row], band
            ]
            line[
                at.ambiguity[row, band]
                if phase
                else at.receiver_code_bias[prefit.family[row], band]
            ] = 1
            design.append(line[:size])
            code_m2 = (
                1.15**2 * ((1.5 * 0.2 / sine) ** 2 + 0.06**2)
                + 0.5**2 * prefit.code_bias_borrowed[row, band]
            )
            phase_m2 = (0.0009 / sine) ** 2 + (0.05 * prefit.ionosphere_scatter_m[row]) ** 2
            variances.append(
                phase_m2 + (1e-11 * prefit.borrowed_hz[row, band]) ** 2 if phase else code_m2
            )
    design, prior = np.array(design), np.diag(sigmas[:size] ** 2)
    gain = prior @ design.T @ np.linalg.inv(design @ prior @ design.T + np.diag(variances))
    np.testing.assert_allclose(
        solution.estimate.covariance, prior - gain @ design @ prior, atol=1e-5
    )


@pytest.mark.parametrize("model", ["df", "tf-fp"])
def test_combinations_keep_the_range_and_cancel_the_ionosphere(scene, model):
    prefit = apply_corrections(*scene[2:4])
    combinations = (
        PppFilter(Motion.KINEMATIC, model=MODELS[model]).step(prefit, scene[4]).combinations
    )
    most = 1 + MODELS[model].combination_count
    bands = np.isfinite(prefit.code_m + prefit.phase_m).sum(axis=1)
    assert (combinations.used.sum(axis=1) == np.minimum(bands, most) - 1).all()
    values_m = combined(combinations, 7.0 + 3.0 * IONOSPHERE_FACTOR[prefit.systems])
    np.testing.assert_allclose(values_m[combinations.used], 7.0)


def test_single_differences_are_a_matrix_times_the_states(scene):
    prefit, floors = apply_corrections(*scene[2:4]), LaneSigmas(0.02, 0.09, 0.03)
    solution = PppFilter(Motion.KINEMATIC).step(prefit, scene[4])
    chosen = solution.phase_used & np.isfinite(prefit.phase_bias_m)
    found, estimate = single_differences(solution, chosen, floors), solution.estimate

    rows, bands = np.divmod(np.arange(chosen.size), BAND_COUNT)
    in_cycles = np.zeros((chosen.size, estimate.values.size))
    per_metre = np.nan_to_num(1 / WAVELENGTH_M[prefit.systems].ravel()) * chosen.ravel()
    in_cycles[np.arange(chosen.size), solution.indices.ambiguity.ravel()] = per_metre
    minus = np.eye(chosen.size)[found.cells] - np.eye(chosen.size)[found.reference_cells]
    sigmas = np.nan_to_num(np.hypot(prefit.lane_sigma_cycles, floors.by_lane()))
    wide = sigmas[rows, 1] * np.nan_to_num(IONOSPHERE_MODE[prefit.systems]).ravel()
    biases = (rows[:, None] == rows) * (sigmas[rows, 0] ** 2 + np.outer(wide, wide))
    biases += np.diag(sigmas.ravel() ** 2 * (bands >= 2))

    cycles = in_cycles @ estimate.values - np.nan_to_num(prefit.phase_bias_m).ravel() * per_metre
    covariance = minus @ (in_cycles @ estimate.covariance @ in_cycles.T + biases) @ minus.T
    assert found.cells.size > 20
    np.testing.assert_allclose(found.cycles, minus @ cycles, atol=1e-6)
    np.testing.assert_allclose(found.cycle_covariance, covariance, atol=1e-6)
    own, reference = rows[found.cells], rows[found.reference_cells]
    assert (prefit.family[own] == prefit.family[reference]).all()
    assert (prefit.elevation_rad[own] <= prefit.elevation_rad[reference]).all()
