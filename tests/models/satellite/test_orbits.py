from dataclasses import replace

import numpy as np
import pytest

from models.made_up_satellites import CLOCK_RATE, CLOCK_S, START, earth_fixed_m, orbit_table
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import SECOND
from narrowlane.models.satellite.orbits import (
    OrbitInterpolator,
    interpolate,
    merge_orbits,
    motion_at,
    positions_at,
)


def at(table, seconds):
    return interpolate(table, START + round(seconds * SECOND))


def error_m(table, seconds):
    ephemeris = at(table, seconds)
    truth_m = [earth_fixed_m(each, seconds) for each in ephemeris.satellites]
    return np.abs(ephemeris.orbit_m[:, 0] - truth_m).max()


@pytest.mark.parametrize(("step_s", "limit_m"), [(60, 1e-6), (300, 1e-6), (900, 1e-3)])
def test_follows_a_kepler_orbit(step_s, limit_m):
    table = orbit_table(step_s=step_s)
    assert max(error_m(table, step_s * node) for node in np.arange(4, 43, 0.7)) < limit_m


def test_windows_shift_inwards_at_the_ends():
    table = orbit_table()
    assert max(error_m(table, seconds) for seconds in (-0.001, 0, 100, 14_000, 14_100)) < 1e-5


def test_the_window_runs_from_four_before_to_five_after():
    def feels(node):
        table = orbit_table()
        table.position_m[node] += 1.0
        return error_m(table, 20.5 * 300) > 1e-5

    assert [node for node in range(12, 30) if feels(node)] == list(range(16, 26))


def test_taylor_terms_reach_two_minutes():
    ephemeris = at(orbit_table(), 5000)
    later = ephemeris.time + 120 * SECOND
    before, here, after = (earth_fixed_m(1, 5120 + step) for step in (-1, 0, 1))
    assert positions_at(ephemeris, later)[0] == pytest.approx(here, abs=1e-4)
    _, velocity, acceleration = motion_at(ephemeris, later)[0]
    assert velocity == pytest.approx((after - before) / 2, abs=1e-4)
    assert acceleration == pytest.approx(after - 2 * here + before, abs=1e-6)


def test_clocks_come_from_the_table():
    table = orbit_table()
    table.clock_s[:, 1] = np.nan
    ephemeris = at(table, 1000)
    assert ephemeris.clock_m[0] == pytest.approx((CLOCK_S + 1000 * CLOCK_RATE) * LIGHT_SPEED_M_S)
    assert ephemeris.clock_rate_m_s[0] == pytest.approx(CLOCK_RATE * LIGHT_SPEED_M_S)
    assert np.isnan(ephemeris.clock_m).tolist() == [False, True, False]


def test_only_processed_systems_are_kept():
    assert at(orbit_table((1, 101, 401, 601)), 1000).satellites.tolist() == [1, 101, 401]


def test_a_satellites_gap_is_neither_bridged_nor_felt():
    table = orbit_table()
    table.position_m[20, 1] = np.nan
    table.position_m[21:, 1] += 1000.0  # a manoeuvre
    present = [2 in at(table, 300 * node).satellites for node in (18.5, 19, 19.1, 20, 20.9, 21)]
    assert present == [True, True, False, False, False, True]
    assert max(error_m(table, 300 * node) for node in (18.5, 19, 20)) < 1e-5


def test_missing_epochs_are_not_bridged():
    table = merge_orbits([orbit_table(count=20), orbit_table(first_s=21 * 300, count=20)])
    counts = [at(table, 300 * node).satellites.size for node in (18.5, 19, 19.5, 20.5, 21.5)]
    assert counts == [3, 3, 0, 0, 3]
    assert max(error_m(table, 300 * node) for node in (18.5, 19, 21.5)) < 1e-5


@pytest.mark.parametrize(("step_s", "reach_s"), [(60, 60), (300, 300), (900, 120)])
def test_a_rounded_table_reaches_a_short_way_past_its_end(step_s, reach_s):
    table = orbit_table(step_s=step_s)
    table = replace(table, position_m=table.position_m.round(3))
    missed_m = error_m(table, 47 * step_s + reach_s)
    print(f"{reach_s} s past a table of {step_s} s: {1000 * missed_m:.0f} mm")
    assert missed_m < 0.03
    assert np.isfinite(at(table, 47 * step_s + reach_s).clock_m).all()
    assert at(table, 47 * step_s + reach_s + 1).satellites.size == 0
    assert at(table, -2).satellites.size == 0


def test_a_short_table_gives_nothing():
    assert at(orbit_table(count=9), 600).orbit_m.shape == (0, 6, 3)


def test_earlier_calls_leave_no_trace():
    table = orbit_table()
    interpolator = OrbitInterpolator(table)
    for seconds in (10, 20, 14_200, 14_100, 310, 20):
        kept = interpolator.at(START + seconds * SECOND)
        assert np.array_equal(kept.orbit_m, at(table, seconds).orbit_m)


def test_merged_days_serve_across_midnight():
    first, second = orbit_table((1, 2), count=25), orbit_table((2, 3), first_s=7200)
    table = merge_orbits([second, first])
    assert at(table, 7100).satellites.tolist() == [1, 2]
    assert at(table, 7300).satellites.tolist() == [2, 3]
    assert max(error_m(table, 7100), error_m(table, 7300)) < 1e-5


def test_the_later_table_holds_where_two_overlap():
    stale = orbit_table(step_s=900)
    stale.position_m[:] += 5.0
    assert error_m(merge_orbits([stale, orbit_table(step_s=60, first_s=9000)]), 9030) < 1e-5


def test_merging_nothing_names_the_missing_file():
    with pytest.raises(InputError, match="SP3"):
        merge_orbits([])
