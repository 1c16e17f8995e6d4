"""Broadcast orbits and clocks (IS-GPS-200, Galileo OS SIS ICD 5.1, BDS-SIS-ICD-B1I 5.2.4)."""

import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from numpy.polynomial import polynomial

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.ephemeris import ORBIT_TERMS, Ephemeris
from narrowlane.gnss.systems import PER_SYSTEM
from narrowlane.gnss.time import SECOND, GpsTime
from narrowlane.models.satellite.glonass_orbit import glonass_positions

ELEMENTS = (
    *("root_a_m", "eccentricity", "perigee_rad", "m0_rad", "inclination_rad", "node_rad"),
    *("delta_n_rad_s", "inclination_rate_rad_s", "node_rate_rad_s"),
    *("cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad"),
)
_elements_of = attrgetter(*ELEMENTS)

_GEO_TILT_RAD = math.radians(-5.0)
_KEPLER_STEPS = 6

_SPAN_S, _NODES = 600.0, np.cos(np.pi * (np.arange(9) + 0.5) / 9)
_TAYLOR_FROM_NODES = (
    np.linalg.inv(polynomial.polyvander(_NODES, 8)) / _SPAN_S ** np.arange(9)[:, None]
)[:ORBIT_TERMS]


def frame_constants(ephemeris: BroadcastEphemeris) -> tuple[float, float, float, float]:
    """Return GM, the Earth's rotation rate, toe in seconds, and the reference plane's tilt.

    The ICD reserves the numbers 1 to 5 and 59 to 63 for BeiDou's tilted, geostationary form.
    """
    navigation = ephemeris.constellation.navigation
    tilt_rad = _GEO_TILT_RAD * (ephemeris.satellite % PER_SYSTEM in navigation.tilted_numbers)
    return navigation.gm_m3_s2, navigation.earth_rotation_rad_s, ephemeris.toe / SECOND, tilt_rad


def kepler_positions(elements: Floats, constants: Floats, since_toe_s: Floats) -> Floats:
    """Return Earth-fixed positions by row and time, for `ELEMENTS` and `frame_constants`."""
    root_a, e, perigee, m0, inclination, node, delta_n, inclination_rate, node_rate, *harmonics = (
        elements.T[..., None]
    )
    cuc, cus, crc, crs, cic, cis = harmonics
    gm, spin, toe_s, tilt = constants.T[..., None]
    mean = m0 + (np.sqrt(gm) / root_a**3 + delta_n) * since_toe_s
    anomaly = mean
    for _ in range(_KEPLER_STEPS):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    latitude = np.arctan2(np.sqrt(1 - e**2) * np.sin(anomaly), np.cos(anomaly) - e) + perigee
    sine, cosine = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude = latitude + cus * sine + cuc * cosine
    radius_m = root_a**2 * (1 - e * np.cos(anomaly)) + crs * sine + crc * cosine
    inclination = inclination + inclination_rate * since_toe_s + cis * sine + cic * cosine

    x, y = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
    y, z = rotate_in_plane(y, np.zeros_like(y), inclination)
    x, y = rotate_in_plane(x, y, node + node_rate * since_toe_s - spin * toe_s)
    y, z = rotate_in_plane(y, z, -tilt)
    x, y = rotate_in_plane(x, y, -spin * since_toe_s)
    return np.stack([x, y, z], axis=-1)


def rotate_in_plane(
    first: Floats, second: Floats, angle_rad: Floats | float
) -> tuple[Floats, Floats]:
    """Rotate a vector's two components from the first axis towards the second."""
    sine, cosine = np.sin(angle_rad), np.cos(angle_rad)
    return cosine * first - sine * second, sine * first + cosine * second


def broadcast_at(ephemerides: Sequence[BroadcastEphemeris], time: GpsTime) -> Ephemeris:
    """Evaluate one or more ephemerides, a row each. The clocks lack the relativistic term."""
    since_toe_s = np.array([(time - each.orbit_time) / SECOND for each in ephemerides])
    states = [each.glonass for each in ephemerides if each.glonass]
    has_state = np.array([each.glonass is not None for each in ephemerides])
    nodes_m = np.empty((len(ephemerides), _NODES.size, 3))
    if keplerian := [each for each in ephemerides if not each.glonass]:
        nodes_m[~has_state] = kepler_positions(
            np.array([_elements_of(each) for each in keplerian]),
            np.array([frame_constants(each) for each in keplerian]),
            since_toe_s[~has_state, None] + _SPAN_S * _NODES,
        )
    if states:
        nodes_m[has_state] = glonass_positions(states, since_toe_s[has_state], _SPAN_S * _NODES)
    middle_m = nodes_m[:, _NODES.size // 2]
    orbit_m = _TAYLOR_FROM_NODES @ (nodes_m - middle_m[:, None])
    orbit_m[:, 0] += middle_m
    since_toc_s, af0, af1, af2 = np.array(
        [((time - e.clock_time) / SECOND, e.af0_s, e.af1_s_s, e.af2_s_s2) for e in ephemerides]
    ).T
    clock_m = LIGHT_SPEED_M_S * (af0 + since_toc_s * (af1 + since_toc_s * af2))
    rate_m_s = LIGHT_SPEED_M_S * (af1 + 2 * since_toc_s * af2)
    if states:
        # GLONASS's clock parameters include the relativistic term, -2 r.v / c.
        r, v, half_a = orbit_m[has_state, :3].swapaxes(0, 1)
        clock_m[has_state] += 2 * (r * v).sum(axis=1) / LIGHT_SPEED_M_S
        rate_m_s[has_state] += 2 * (v * v + 2 * r * half_a).sum(axis=1) / LIGHT_SPEED_M_S
    satellites = np.array([each.satellite for each in ephemerides])
    return Ephemeris(time, satellites, orbit_m, clock_m, rate_m_s)
