"""The sigmas that a network's range quality gives a receiver."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from narrowlane.gnss.corrections import Corrections, RangeQuality
from narrowlane.gnss.ephemeris import ORBIT_TERMS, Ephemeris
from narrowlane.models.satellite.range_errors import range_errors_m

ORBIT_M = np.zeros((2, ORBIT_TERMS, 3))
ORBIT_M[:, 0, 0] = 26e6
PLAIN = Corrections(Ephemeris(0, np.array([4, 9]), ORBIT_M, *np.zeros((2, 2))), *[None] * 5)
QUALITY = RangeQuality(np.array([9]), np.array([0.004]), np.array([0.05]), np.array([[6e6, 0, 0]]))


def errors_m(corrections, row, angle_rad):
    sight = np.array([[np.cos(angle_rad), np.sin(angle_rad), 0]])
    return np.concatenate(range_errors_m(corrections, np.array([row]), sight))


def test_the_orbit_counts_with_the_angle_from_the_stations_and_the_clock_everywhere():
    stated = replace(PLAIN, range_quality=QUALITY)
    near_m, far_m = errors_m(stated, 1, 0.0), errors_m(stated, 1, 0.2)
    assert_allclose(near_m, [0.002, 0.002], rtol=1e-3)
    assert_allclose(far_m, [np.hypot(0.002, 0.05 * 0.2), 0.002], rtol=0.01)
    assert (errors_m(stated, 0, 0.0) > far_m).all()


def test_corrections_without_a_quality_add_nothing():
    assert not errors_m(PLAIN, 1, 0.2).any()
