"""Ephemerides in the broadcast form, fitted to precise orbits and clocks.

Their issues are ones that satellites do not send, so that no rover takes a correction to a fitted
ephemeris for one to its own: 240 to 255 for GPS (kept for extended operation, IS-GPS-200 20.3.4.4)
and Galileo (which counts to 127), even ones for QZSS (which has been seen to count 1, 5, 9 and so
on), and for BeiDou a toe off the whole hour.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.broadcast import (
    BroadcastEphemeris,
)
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.satellites import Satellite, system_letter
from narrowlane.gnss.systems import CONSTELLATIONS
from narrowlane.gnss.time import HOUR, MINUTE, SECOND, GpsTime
from narrowlane.models.satellite.broadcast import (
    ELEMENTS,
    frame_constants,
    kepler_positions,
    rotate_in_plane,
)

REFIT_INTERVAL = 24 * MINUTE
"""This is two steps of an IOD that is counted from the toe."""

_SCALES = np.array([1.0, *[1e-3] * 5, 2e-9, 2e-10, 1e-8, 5e-6, 5e-6, 150.0, 150.0, 2e-7, 2e-7])
"""Each unknown usually changes by this much. As priors, these keep a fit within the fields."""
_SAMPLE_SIGMA_M = 0.05
_STEP, _ITERATIONS = 1e-3, 4
_TAYLOR_SAMPLES_S = np.linspace(-300.0, 300.0, 9)


def fitted_toe(system: str, time: GpsTime) -> GpsTime:
    """Return the reference time of the fitted ephemeris that serves at a time."""
    start = time // REFIT_INTERVAL * REFIT_INTERVAL
    constellation, on_the_hour = CONSTELLATIONS[system], start % HOUR == 0
    return start + constellation.time_lag + constellation.navigation.iod_step * on_the_hour


def fit_to_ephemeris(precise: Ephemeris, row: int) -> BroadcastEphemeris:
    """Fit to one epoch's orbit and clock. The result is good to metres until the next is due."""
    positions_m = polynomial.polyval(_TAYLOR_SAMPLES_S, precise.orbit_m[row]).T
    clocks_m = precise.clock_m[row] + precise.clock_rate_m_s[row] * _TAYLOR_SAMPLES_S
    arc = np.column_stack([_TAYLOR_SAMPLES_S, positions_m, clocks_m])
    return _fit(int(precise.satellites[row]), precise.time, arc, precise.orbit_m[row, 1])


def _fit(
    satellite: Satellite, time: GpsTime, arc: Floats, velocity_m_s: Floats
) -> BroadcastEphemeris:
    """Fit to `arc`, whose rows are seconds since `time`, position and clock, centred on `time`."""
    blank, middle = _blank(satellite, time), len(arc) // 2
    constants = np.array([frame_constants(blank)])
    since_toe_s = arc[:, 0] + (time - blank.orbit_time) / SECOND
    start = _osculating(arc[middle, 1:4], velocity_m_s, since_toe_s[middle], constants[0])
    change, probes = np.zeros(_SCALES.size), _STEP * np.eye(_SCALES.size + 1, _SCALES.size, -1)
    for _ in range(_ITERATIONS):
        trials = _classical(start + (change + probes) * _SCALES)
        misses = (kepler_positions(trials, constants, since_toe_s) - arc[:, 1:4]) / _SAMPLE_SIGMA_M
        misses = misses.reshape(len(trials), -1)
        design = np.vstack([(misses[1:] - misses[0]).T / _STEP, np.eye(change.size)])
        change -= np.linalg.lstsq(design, np.concatenate([misses[0], change]))[0]
    elements = _classical((start + change * _SCALES)[None])[0].tolist()
    af0_s, af1_s_s = polynomial.polyfit(since_toe_s, arc[:, 4] / LIGHT_SPEED_M_S, 1).tolist()
    return replace(
        blank, af0_s=af0_s, af1_s_s=af1_s_s, **dict(zip(ELEMENTS, elements, strict=True))
    )


def _blank(satellite: Satellite, time: GpsTime) -> BroadcastEphemeris:
    system = system_letter(satellite)
    toe, navigation = fitted_toe(system, time), CONSTELLATIONS[system].navigation
    turn = time // REFIT_INTERVAL % len(navigation.fitted_issues)
    issue = turn if navigation.iod_step else navigation.fitted_issues[turn]
    zeros: dict[str, Any] = dict.fromkeys([*ELEMENTS, "af0_s", "af1_s_s", "af2_s_s2"], 0.0)
    return BroadcastEphemeris(
        *(navigation.rtcm_message, satellite, issue, True, toe, toe),
        clock_issue=issue if navigation.has_clock_issue else 0,
        accuracy_index=navigation.usual_accuracy_index,
        **zeros,
    )


def _classical(unknowns: Floats) -> Floats:
    """The unknowns hold e cos w, e sin w and M + w, which stay defined in a circular orbit."""
    elements = unknowns.copy()
    elements[:, 1] = np.hypot(unknowns[:, 1], unknowns[:, 2])
    elements[:, 2] = np.arctan2(unknowns[:, 2], unknowns[:, 1])
    elements[:, 3] -= elements[:, 2]
    return elements


def _osculating(
    position_m: Floats, velocity_m_s: Floats, since_toe_s: float, constants: Floats
) -> Floats:
    """Return the unknowns of the two-body orbit through an Earth-fixed state."""
    gm, spin, toe_s, tilt = constants
    x, y, z = np.array([position_m, velocity_m_s + np.cross([0, 0, spin], position_m)]).T
    x, y = rotate_in_plane(x, y, spin * since_toe_s)
    r, v = np.array([x, *rotate_in_plane(y, z, tilt)]).T
    momentum, radius_m = np.cross(r, v), np.linalg.norm(r)
    normal = momentum / np.linalg.norm(momentum)
    node = np.arctan2(normal[0], -normal[1])
    to_node = np.array([np.cos(node), np.sin(node), 0.0])
    plane = np.array([to_node, np.cross(normal, to_node)])
    e_cos, e_sin = plane @ (np.cross(v, momentum) / gm - r / radius_m)
    e, perigee = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    true = np.arctan2(plane[1] @ r, plane[0] @ r) - perigee
    anomaly = np.arctan2(np.sqrt(1 - e**2) * np.sin(true), e + np.cos(true))
    a_m = 1 / (2 / radius_m - v @ v / gm)
    mean = anomaly - e * np.sin(anomaly) - np.sqrt(gm / a_m**3) * since_toe_s
    angles = [mean + perigee, np.arccos(normal[2]), node + spin * toe_s]
    return np.array([np.sqrt(a_m), e_cos, e_sin, *angles, *[0.0] * 9])
