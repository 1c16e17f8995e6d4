import math
import warnings

import numpy as np
import pytest
from pyhardisp import HardispComputer

from narrowlane.gnss.frames import Geodetic, to_earth_fixed
from narrowlane.gnss.products import OceanLoading
from narrowlane.gnss.time import HOUR, SECOND, from_calendar
from narrowlane.models.astronomy import GRID_STEP, doodson_arguments, sun_and_moon
from narrowlane.models.site.ocean_loading import LoadingWaves
from narrowlane.models.site.solid_tide import pole_tide, solid_tide

# The test cases of the IERS routine DEHANTTIDEINEL: time, station, Sun, Moon and displacement.
IERS_CASES = [
    (
        from_calendar(2009, 4, 13, second=15),
        (4075578.385, 931852.890, 4801570.154),
        (137859926952.015, 54228127881.4350, 23509422341.6960),
        (-179996231.920342, -312468450.131567, -169288918.592160),
        (0.07700420357, 0.06304056322, 0.05516568153),
    ),
    (
        from_calendar(2012, 7, 13, second=16),
        (1112189.660, -4842955.026, 3985352.284),
        (-54537460436.2357, 130244288385.279, 56463429031.5996),
        (300396716.912, 243238281.451, 120548075.939),
        (-0.02036831480, 0.05658254776, -0.07597679677),
    ),
]


@pytest.mark.parametrize(("time", "station", "sun", "moon", "expected_m"), IERS_CASES)
def test_solid_tide_matches_the_iers(time, station, sun, moon, expected_m):
    tide_m = solid_tide(*np.array([station, sun, moon]), time)
    print(f"solid tide: at most {1000 * np.abs(tide_m - expected_m).max():.2f} mm")
    assert tide_m == pytest.approx(expected_m, abs=6e-5)


def test_the_moon_covers_the_sun_at_a_known_eclipse():
    """Greatest eclipse of 2017-08-21: 18:25:32 UTC at 36.97 N, 87.67 W."""
    place_m = to_earth_fixed(Geodetic(math.radians(36.967), math.radians(-87.672), 0.0))
    sun_m, moon_m, _ = sun_and_moon(from_calendar(2017, 8, 21, 18, 25, 32 + 18))
    sun, moon = ((body - place_m) / np.linalg.norm(body - place_m) for body in (sun_m, moon_m))
    assert math.degrees(np.linalg.norm(sun - moon)) < 0.01


def test_the_bodies_pass_smoothly_over_a_grid_node():
    node = from_calendar(2020, 1, 1) + 7 * GRID_STEP
    for before, after in zip(sun_and_moon(node - 1), sun_and_moon(node), strict=True):
        assert np.linalg.norm(after - before) < 1e-4 * np.linalg.norm(after)


@pytest.mark.parametrize("year", [1985, 2060, 2110])
def test_no_table_expires(year):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        midsummer_noon = from_calendar(year, 6, 21, 12)
        x, y, z = sun_and_moon(midsummer_noon).sun_m
        assert np.isfinite(doodson_arguments(midsummer_noon)).all()
    assert math.degrees(math.atan2(z, x)) == pytest.approx(23.43, abs=0.03)
    assert abs(math.degrees(y / x)) < 1


def test_pole_tide_follows_the_centrifugal_potential():
    """Love's h and l times the potential of a tilted spin axis, differentiated numerically."""
    arcsecond, years = math.radians(1 / 3600), 20.0
    secular = np.array([0.0550 + 0.001677 * years, 0.3205 + 0.003460 * years]) * arcsecond
    pole = secular + np.array([0.2, -0.15]) * arcsecond

    def height_m(latitude, longitude):
        up = math.cos(latitude) * np.array([math.cos(longitude), -math.sin(longitude)])
        tilt = (pole - secular) @ up * math.sin(latitude)
        return -((7.292115e-5 * 6.378e6) ** 2) * tilt / 9.79

    latitude, longitude, step = 0.5, 2.0, 1e-6
    here_m = height_m(latitude, longitude)
    east_m = (height_m(latitude, longitude + step) - here_m) / step / math.cos(latitude)
    north_m = (height_m(latitude + step, longitude) - here_m) / step
    found_m = pole_tide(Geodetic(latitude, longitude, 0.0), *pole, from_calendar(2020, 1, 1))
    assert found_m == pytest.approx([0.0836 * east_m, 0.0836 * north_m, 0.6207 * here_m], rel=0.02)


def test_ocean_loading_matches_the_iers():
    """The Reykjavik test case of the IERS routine HARDISP, every third hour of 2009-06-25."""
    amplitudes = """2359 1481 448 419 273 33 88 5 81 34 34   514 280 89 78 106 74 35 18 4 1 3
        209 77 51 21 151 66 47 19 14 8 6"""
    lags = """78.5 102.3 76.3 104.1 -52.0 -160.4 -52.6 -128.0 -174.8 -175.7 -178.1
        54.2 93.8 38.9 96.9 2.3 -12.5 3.1 -31.6 -144.4 -122.6 -173.5
        156.2 -167.1 141.9 -164.9 155.9 178.7 155.6 -168.5 177.7 178.7 179.7"""
    up_mm = [-26.799, 27.166, 31.016, -18.559, -26.579, 18.492, 25.972, -21.034]
    south_mm = [-0.581, -0.516, 2.290, 0.586, -4.114, -3.477, 2.101, 3.733]
    west_mm = [-4.764, 5.196, 2.531, -6.015, -1.969, 8.446, 5.508, -6.421]
    amplitude, lag_deg = np.array([amplitudes.split(), lags.split()], float).reshape(2, 3, 11)
    waves = LoadingWaves(OceanLoading(amplitude * 1e-5, np.radians(lag_deg)))
    times = [from_calendar(2009, 6, 25, hour, second=15) for hour in range(0, 24, 3)]
    found_mm = 1000 * np.array([waves.displacement(time) for time in times]) * [-1, -1, 1]
    error_mm = np.abs(found_mm.T - [west_mm, south_mm, up_mm]).max()
    print(f"ocean loading: at most {error_mm:.2f} mm")
    assert error_mm < 0.3


def hardisp_m(entry, hours):
    """East, north and up from 2020-01-01 00:00 UTC."""
    oracle = HardispComputer()
    oracle.read_blq_format(entry.amplitude_m, np.degrees(entry.phase_rad))
    up, south, west = oracle.compute_ocean_loading(2020, 1, 1, 0, 0, 0, hours, 3600.0)
    return np.array([-west, -south, up]).T


def loading_error_m(entry, hours=360):
    waves, start = LoadingWaves(entry), from_calendar(2020, 1, 1) + 18 * SECOND
    found_m = [waves.displacement(start + hour * HOUR) for hour in range(hours)]
    return np.abs(found_m - hardisp_m(entry, hours)).max()


def test_ocean_loading_follows_pyhardisp_for_a_fortnight():
    """A coarse check: pyhardisp 0.2.4 itself misses the IERS test case by 1.4 mm."""
    up_m = np.array([30, 10, 6, 2.7, 8, 5, 2.6, 1, 0.8, 0.4, 0.4]) / 1000
    lag_deg = np.array([-60, -30, -80, -32, 50, 20, 48, 5, 10, 8, 2])
    entry = OceanLoading(
        np.outer([1, 0.3, 0.2], up_m), np.radians(np.add.outer([0, 70, -140], lag_deg))
    )
    assert np.ptp(hardisp_m(entry, 360)) > 0.09
    assert loading_error_m(entry) < 1.5e-3
