"""Satellite body axes, from the orbit, the Sun and each satellite's yaw law."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.constants import EARTH_ROTATION_RAD_S
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.observations import Triple
from narrowlane.gnss.time import GpsTime
from narrowlane.models.astronomy import SunAndMoon
from narrowlane.models.satellite.yaw import (
    ALL_ROUND_LAWS,
    HIGH_SUN_LAWS,
    SunAngles,
    YawLaw,
    may_turn,
    orbit_normal,
)
from narrowlane.models.vectors import cross, dot, triple, unit


class Attitude(NamedTuple):
    """This record holds the orientation of each satellite, and whether it is uncertain."""

    body_axes: Floats
    """The axes are satellite, body axis (x, y, z) and Earth-fixed coordinate."""
    yaw_rad: Floats
    beta_rad: Floats
    uncertain: Bools


AttitudeAt = Callable[[GpsTime], Attitude]


class YawSteering:
    """This holds some satellites' yaw laws, and where each may leave the nominal yaw."""

    def __init__(self, laws: Sequence[YawLaw]) -> None:
        self.laws = laws
        self.is_normal = np.array([law is orbit_normal for law in laws], np.bool_)
        self.all_round = np.array([law in ALL_ROUND_LAWS for law in laws], np.bool_)
        self.high_sun_rows = [row for row, law in enumerate(laws) if law in HIGH_SUN_LAWS]


def attitude(motion: Floats, bodies: SunAndMoon, steering: YawSteering) -> Attitude:
    """Compute each satellite's attitude from its Earth-fixed position and velocity in `motion`."""
    laws, sun = steering.laws, (bodies.sun_m, bodies.sun_velocity_m_s)
    frames, angles, yaw_rad, turning = _orbit_frames(
        motion, *sun, steering.is_normal, steering.all_round
    )
    uncertain = np.zeros(len(laws), np.bool_)
    for row in turning.tolist() + steering.high_sun_rows:
        yaw_rad[row], uncertain[row] = laws[row](SunAngles(*angles[row].tolist()))
    _turn_by_yaw(frames, yaw_rad)
    return Attitude(frames, yaw_rad, angles[:, 0], uncertain)


def with_yaw(given: Attitude, yaw_rad: Floats, uncertain: Bools) -> Attitude:
    """Turn each satellite about its z axis to another yaw."""
    turn_rad = (yaw_rad - given.yaw_rad)[:, None]
    sine, cosine, (x, y, z) = np.sin(turn_rad), np.cos(turn_rad), given.body_axes.swapaxes(0, 1)
    body_axes = np.stack([cosine * x + sine * y, cosine * y - sine * x, z], axis=1)
    return Attitude(body_axes, yaw_rad, given.beta_rad, uncertain)


@kernel
def _orbit_frames(
    motion: Floats, sun_m: Floats, sun_velocity_m_s: Floats, is_normal: Bools, all_round: Bools
) -> tuple[Floats, Floats, Floats, Ints]:
    """Return the orbit frames, the `SunAngles`, the nominal yaw and the rows that may leave it.

    The rows of a frame are along-track, normal and radial.
    """
    count, found = len(motion), 0
    frames, angles, yaw_rad = np.empty((count, 3, 3)), np.empty((count, 4)), np.zeros(count)
    turning = np.full(count, 0)
    sun, sun_distance_m = unit(triple(sun_m))
    for row in range(count):
        radial, along, normal, orbit_rate = _inertial_frame(motion[row, 0], motion[row, 1])
        for axis in range(3):
            frames[row, 0, axis], frames[row, 1, axis] = along[axis], normal[axis]
            frames[row, 2, axis] = radial[axis]
        beta_rad = math.asin(dot(normal, sun))
        orbit_angle_rad = math.atan2(dot(along, sun), -dot(radial, sun))
        # The rate of beta is exact where beta is small.
        beta_rate = dot(normal, triple(sun_velocity_m_s)) / sun_distance_m
        for place, angle in enumerate((beta_rad, orbit_angle_rad, beta_rate, orbit_rate)):
            angles[row, place] = angle
        if not is_normal[row]:
            yaw_rad[row] = math.atan2(-dot(normal, sun), dot(along, sun))
            if may_turn(beta_rad, orbit_angle_rad, all_round[row]):
                turning[found], found = row, found + 1
    return frames, angles, yaw_rad, turning[:found]


@kernel_part
def _inertial_frame(
    position_m: Floats, velocity_m_s: Floats
) -> tuple[Triple, Triple, Triple, float]:
    """Return the inertial orbit's radial, along-track and normal axes, and its angular rate."""
    radial, radius_m = unit(triple(position_m))
    inertial_m_s = (
        velocity_m_s[0] - EARTH_ROTATION_RAD_S * position_m[1],
        velocity_m_s[1] + EARTH_ROTATION_RAD_S * position_m[0],
        velocity_m_s[2],
    )
    normal, speed_m_s = unit(cross(radial, inertial_m_s))
    return radial, cross(normal, radial), normal, speed_m_s / radius_m


@kernel
def _turn_by_yaw(frames: Floats, yaw_rad: Floats) -> None:
    """Make body axes of the orbit frames, in place."""
    for row, frame in enumerate(frames):
        sine, cosine = math.sin(yaw_rad[row]), math.cos(yaw_rad[row])
        for axis in range(3):
            along, normal = frame[0, axis], frame[1, axis]
            frame[0, axis] = cosine * along - sine * normal
            frame[1, axis], frame[2, axis] = -sine * along - cosine * normal, -frame[2, axis]
