"""The error of a predicted orbit, as a solution of Hill's equations.

Near a circular orbit, and with u the angle that the satellite has travelled since now, the error is

    radial = -2/3 drift + a cos u + b sin u
    along  = offset + drift u - 2 a sin u + 2 b cos u
    cross  = c cos u + d sin u + bias

These are the free solutions, and a constant force across the track. Fitted to hours 3 to 9 of the
predictions in ten IGS ultra-rapid files of 2011 and 2017, they and a radial constant leave 2 to 3
mm against the final orbits. That constant is left out here, since the clock takes it up. The sigmas
are round figures for the fitted constants' RMS.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.constants import EARTH_ROTATION_RAD_S
from narrowlane.gnss.products import OrbitTable
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT
from narrowlane.gnss.time import SECOND, Duration, GpsTime
from narrowlane.models.satellite.orbits import interpolate

SIGMAS_M = np.array([0.045, 0.012, 0.009, 0.009, 0.028, 0.028, 0.013])
"""These are for a GPS satellite's offset, drift, a, b, c, d and bias."""
CORRELATIONS_S = 3600 * np.array([30.0, 6.0, 12.0, 12.0, 20.0, 20.0, 6.0])
"""The forces that a prediction misses make each constant a Gauss-Markov process with this time."""
CONSTANTS = SIGMAS_M.size
ERROR_FROM_CONSTANTS = np.array(
    [[0, -2 / 3, 1, 0, 0, 0, 0], [1, 0, 0, 2, 0, 0, 0], [0, 0, 0, 0, 1, 0, 1]]
)
"""This gives the radial, along-track and cross-track error at the constants' own time."""

FileKey = tuple[str, GpsTime | None]


class OrbitFrames(NamedTuple):
    """This holds the orbits of one moment by satellite id, with NaN where there is none."""

    position_m: Floats
    axes: Floats
    """The rows are the radial, along-track and cross-track directions of the inertial orbit."""
    rate_rad_s: Floats

    def components(self, vectors_m: Floats) -> Floats:
        """Turn one Earth-fixed vector for each satellite id into that satellite's axes."""
        return times(self.axes, vectors_m)


def frames_of(table: OrbitTable, time: GpsTime) -> OrbitFrames:
    """Interpolate an orbit file, and give each satellite's axes."""
    ephemeris, motion = interpolate(table, time), np.full((SATELLITE_LIMIT, 2, 3), np.nan)
    motion[ephemeris.satellites] = ephemeris.orbit_m[:, :2]
    position_m = motion[:, 0]
    momentum = np.cross(
        position_m, motion[:, 1] + np.cross([0, 0, EARTH_ROTATION_RAD_S], position_m)
    )
    radius_m, size = np.linalg.norm(position_m, axis=1), np.linalg.norm(momentum, axis=1)
    radial, cross = position_m / radius_m[:, None], momentum / size[:, None]
    axes = np.stack([radial, np.cross(cross, radial), cross], axis=1)
    return OrbitFrames(position_m, axes, size / radius_m**2)


def transitions(rate_rad_s: Floats, elapsed: Duration) -> Floats:
    """Give the matrices that take each satellite's constants to another time."""
    angle_rad = rate_rad_s * (elapsed / SECOND)
    matrices = np.tile(np.eye(CONSTANTS), (angle_rad.size, 1, 1))
    matrices[:, 0, 1] = angle_rad
    for first, second in (2, 3), (4, 5):
        matrices[:, first, first] = matrices[:, second, second] = np.cos(angle_rad)
        matrices[:, first, second] = np.sin(angle_rad)
        matrices[:, second, first] = -np.sin(angle_rad)
    decayed: Floats = matrices * np.exp(-elapsed / SECOND / CORRELATIONS_S)
    return decayed


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each satellite's matrix by its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def key_of(table: OrbitTable) -> FileKey:
    """Name an orbit file so that an excerpt of it has the same name."""
    return table.source, table.first_predicted


@dataclass(frozen=True)
class OrbitCorrections:
    """These constants correct the orbit files that they were estimated on."""

    time: GpsTime
    files: dict[str, FileKey]
    """This names each system's file."""
    constants_m: Floats
    """The axes are satellite id and constant. A satellite without an estimate has NaN."""

    def positions_m(self, table: OrbitTable, time: GpsTime) -> Floats:
        """Give the corrected positions of one of the files, by satellite id."""
        frames = frames_of(table, time)
        constants_m = times(transitions(frames.rate_rad_s, time - self.time), self.constants_m)
        return frames.position_m + times(frames.axes.mT, constants_m @ ERROR_FROM_CONSTANTS.T)

    def save(self) -> StateRecord:
        """Give the state record of these corrections."""
        return StateRecord(
            "orbit corrections", time=self.time, files=self.files, constants_m=self.constants_m
        )

    @classmethod
    def from_record(cls, record: StateRecord) -> "OrbitCorrections":
        """Build the corrections that `save` recorded."""
        record.expect("orbit corrections")
        constants_m = np.full((SATELLITE_LIMIT, CONSTANTS), np.nan)
        record.fill(constants_m=constants_m)
        return cls(record["time"], record["files"], constants_m)
