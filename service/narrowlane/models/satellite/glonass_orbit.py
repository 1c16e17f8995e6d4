"""GLONASS broadcast orbits, by integrating the state vector (GLONASS ICD 5.1, A.3.1.2)."""

import math
from collections.abc import Sequence

import numpy as np

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.broadcast import GlonassState
from narrowlane.gnss.systems import GLONASS

_GM, _SPIN = GLONASS.navigation.gm_m3_s2, GLONASS.navigation.earth_rotation_rad_s
_J2, _EQUATOR_M = 1.08262575e-3, 6378136.0
_OBLATENESS = 1.5 * _J2 * _GM * _EQUATOR_M**2
_POLAR = np.array([1.0, 1.0, 3.0])
_CENTRIFUGAL = _SPIN**2 * np.array([1.0, 1.0, 0.0])
_CORIOLIS = 2 * _SPIN * np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])

_STEP_S, _MOST_STEPS = 60.0, 300
"""Such steps keep to a millimetre in half an hour. No ephemeris is used beyond so many."""


def glonass_positions(
    states: Sequence[GlonassState], since_toe_s: Floats, offsets_s: Floats
) -> Floats:
    """Return Earth-fixed positions by row and offset, at the offsets from each row's time."""
    motion = np.array([[each.position_m, each.velocity_m_s] for each in states]).swapaxes(0, 1)
    lunisolar_m_s2 = np.array([each.acceleration_m_s2 for each in states])
    motion = _integrate(motion, lunisolar_m_s2, since_toe_s[:, None])
    return np.asarray(
        _integrate(motion[:, :, None], lunisolar_m_s2[:, None], offsets_s[:, None])[0]
    )


def _integrate(motion: Floats, lunisolar_m_s2: Floats, span_s: Floats) -> Floats:
    """Advance positions and velocities by the classical Runge-Kutta method."""
    steps = min(max(math.ceil(np.abs(span_s).max() / _STEP_S), 1), _MOST_STEPS)
    step_s = span_s / steps
    for _ in range(steps):
        first = _rates(motion, lunisolar_m_s2)
        second = _rates(motion + step_s / 2 * first, lunisolar_m_s2)
        third = _rates(motion + step_s / 2 * second, lunisolar_m_s2)
        fourth = _rates(motion + step_s * third, lunisolar_m_s2)
        motion = motion + step_s / 6 * (first + 2 * (second + third) + fourth)
    return motion


def _rates(motion: Floats, lunisolar_m_s2: Floats) -> Floats:
    """Give the velocity and the acceleration in the rotating frame."""
    position_m, velocity_m_s = motion
    squared_m2 = (position_m**2).sum(axis=-1, keepdims=True)
    flattening = _OBLATENESS / squared_m2 * (_POLAR - 5 * position_m[..., 2:] ** 2 / squared_m2)
    pull = _CENTRIFUGAL - (_GM + flattening) / squared_m2**1.5
    return np.array([velocity_m_s, pull * position_m + velocity_m_s @ _CORIOLIS + lunisolar_m_s2])
