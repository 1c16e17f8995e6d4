"""The network adjustment, on made-up observations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from narrowlane.gnss.corrections import LANES_FROM_BANDS
from narrowlane.gnss.reports import AmbiguityReport
from narrowlane.gnss.time import HOUR, MINUTE
from narrowlane.live.checkpoints.record_codec import copy_of
from narrowlane.network.adjustment import hill
from narrowlane.network.adjustment.reference_orbits import ReferenceOrbits
from network.adjustment.kepler_network import (
    SATELLITES,
    START,
    STEP,
    Network,
    element_errors_m,
    orbit_file,
    positions_m,
    stations_m,
)

FIRST = orbit_file(element_errors_m(1))
SECOND_ERRORS_M = element_errors_m(5)
SECOND_ERRORS_M[0, 5] = 0.0
SECOND = orbit_file(SECOND_ERRORS_M, START + HOUR)
"""This is available four hours after the start."""
END = START + 6 * HOUR


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def file_errors_m(table, start, end):
    rows = (start <= table.times) & (table.times < end)
    return table.position_m[rows] - [positions_m(time) for time in table.times[rows]]


@pytest.fixture(scope="module")
def network():
    return Network(FIRST, SECOND).run(START, END)


def test_constants_fitted_between_two_files_follow_keplers_orbits():
    orbits, errors_m = ReferenceOrbits(), element_errors_m(3)
    orbits.step(START, {"G": orbit_file(0.0)})
    table = orbit_file(errors_m, START)
    constants_m = orbits.step(START, {"G": table}).step_m
    corrections = hill.OrbitCorrections(START, {}, constants_m)
    later = START + HOUR
    left_m = corrections.positions_m(table, later)[SATELLITES] - positions_m(later)
    assert rms(left_m) < 0.2 * rms(positions_m(later, errors_m) - positions_m(later))


@pytest.mark.parametrize(("table", "hours"), [(FIRST, 2), (SECOND, 4.5)])
def test_the_published_orbits_are_nearer_to_the_truth_than_the_file(network, table, hours):
    span = START + int(hours * HOUR), START + int((hours + 2) * HOUR)
    assert rms(network.errors_m(*span)) < 0.5 * rms(file_errors_m(table, *span))


def test_they_stay_smooth_when_the_file_changes(network):
    errors_m = network.errors_m(START + 3 * HOUR, END)
    assert np.abs(np.diff(errors_m, 2, axis=0)).max() < 0.015


def test_the_narrow_lanes_of_all_stations_agree_whatever_their_floats_say(network):
    time, fractions = END - STEP, np.full((24, 18), np.nan)
    for station, own in enumerate(network.reports):
        rows = own.satellites - 1
        lanes = network.cycles[station, rows] @ LANES_FROM_BANDS.T
        floats = lanes.copy()
        floats[:, 0] += np.random.default_rng(station).normal(0, 0.3, rows.size)
        given = own.station, time, own.satellites, own.family, own.elevation_rad, floats
        report = AmbiguityReport(*given, 0 * floats + 0.3, 0 * floats, own.family)
        adjusted = network.adjustment.with_narrow_lanes(time, report)
        fixed = adjusted.sigma_cycles[:, 0] == 0
        fractions[station, rows[fixed]] = (adjusted.cycles - lanes)[fixed, 0]
        high = own.elevation_rad > np.radians(25)
        assert fixed[high].all() or high.sum() < 5
    assert np.isfinite(fractions).any(axis=1).sum() >= 8
    between_stations = fractions[:, None] - fractions
    double_differences = between_stations[..., None] - between_stations[..., None, :]
    assert np.nanmax(np.abs(double_differences)) < 0.15


def test_the_quality_tells_the_size_of_the_orbits_errors(network):
    quality = network.adjustment.quality_at(END)
    assert_array_equal(quality.satellites, SATELLITES)
    assert 0.3 < rms(network.errors_m(END - HOUR, END)) / rms(quality.orbit_sigma_m) < 1.2
    sight = positions_m(END) / 26560e3
    assert (np.vecdot(quality.centre_m, sight) > 3000e3).all()
    assert network.adjustment.quality_at(END + 15 * MINUTE) is None


def test_a_satellite_that_one_low_station_sees_has_a_poor_clock():
    network = Network(FIRST, places_m=stations_m(6, 0.1)).run(START, START + 2 * STEP)
    quality = network.adjustment.quality_at(START + STEP)
    seen = np.bincount(np.concatenate([each.satellites for each in network.reports]))
    by_stations = quality.clock_sigma_m[seen[quality.satellites].argsort()]
    assert by_stations[0] > 3 * by_stations[-1]


@pytest.mark.parametrize("case", ["regional", "observed"])
def test_the_orbits_stay_the_files_in_a_regional_network_or_without_predictions(case):
    places_m = stations_m(8, 1e-4) if case == "regional" else None
    table = FIRST if case == "regional" else replace(FIRST, first_predicted=None)
    network = Network(table, places_m=places_m).run(START, START + HOUR)
    last = START + 75 * MINUTE
    assert_allclose(network.nodes[last], table.position_m[table.times == last][0], 0, 1e-6)
    assert (network.adjustment.quality_at(START + HOUR) is None) == (case == "regional")


def test_a_small_network_comes_to_no_harm():
    network = Network(FIRST, places_m=stations_m(6, 0.005)).run(START, START + 4 * HOUR)
    span = START + 2 * HOUR, START + 4 * HOUR
    assert network.blender.corrections
    assert rms(network.errors_m(*span)) < 1.02 * rms(file_errors_m(FIRST, *span))


def test_a_file_that_was_far_off_leaves_nothing_in_its_successor():
    errors_m = element_errors_m(1)
    errors_m[0, 5] = 2.0
    network = Network(orbit_file(errors_m), SECOND).run(START + 3 * HOUR, END)
    assert np.abs(network.errors_m(END - 15 * MINUTE, END)[:, 0]).max() < 0.1


def test_constants_far_beyond_their_sigmas_are_not_published_and_start_anew():
    orbits = ReferenceOrbits()
    orbits.step(START, {"G": FIRST})
    before = orbits.step(START + STEP, {"G": FIRST})
    constants_m = 0.5 * before.sigmas_m
    constants_m[3, 0] = 0.2
    assert np.flatnonzero(np.isnan(orbits.plausible(constants_m)[:, 0])).tolist() == [3]
    after = orbits.step(START + 2 * STEP, {"G": FIRST})
    assert np.flatnonzero(after.restarts).tolist() == [3]
    assert after.sigmas_m[3, 0] > before.sigmas_m[3, 0]


def test_stations_that_miss_a_step_keep_their_fixes():
    network = Network(FIRST).run(START - HOUR, START + HOUR)
    before, places_m = network.adjustment.filter.fixed, network.places_m
    network.places_m = places_m[:12]
    network.step(START + HOUR)
    network.places_m = places_m
    network.step(START + HOUR + STEP)
    assert before.size > 50
    assert np.isin(before, network.adjustment.filter.fixed).mean() > 0.9


def test_a_restart_changes_nothing():
    halfway, end = START + 40 * MINUTE, START + 80 * MINUTE
    first, second = Network(FIRST).run(START, halfway), Network(FIRST)
    second.blender.load(copy_of(first.blender.save()))
    second.adjustment.load(copy_of(first.adjustment.save()))
    first.run(halfway, end), second.run(halfway, end)
    assert_array_equal(first.errors_m(halfway, END), second.errors_m(halfway, END))
    assert_array_equal(first.adjustment.filter.fixed, second.adjustment.filter.fixed)
    assert first.adjustment.filter.fixed.size
