"""Follow the orbit files that the adjustment's constants refer to, from one file to the next.

The true orbit does not change with the file, so a satellite's constants step by the difference
between the two files. That difference also shows how well its orbit can be predicted.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from narrowlane.estimation.statistics import or_else
from narrowlane.gnss.arrays import Bools, Floats
from narrowlane.gnss.products import OrbitTable
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import CONSTELLATIONS, GPS, SATELLITE_LIMIT
from narrowlane.gnss.time import MINUTE, GpsTime
from narrowlane.network.adjustment.hill import (
    CONSTANTS,
    ERROR_FROM_CONSTANTS,
    SIGMAS_M,
    FileKey,
    OrbitFrames,
    frames_of,
    key_of,
    times,
    transitions,
)

_SYSTEM_OF = system_index(np.arange(SATELLITE_LIMIT))
_USUAL_SCALE = np.where(GPS.index == _SYSTEM_OF, 1.0, 1.4)
"""Other systems are taken to be predicted this much worse than GPS, until their files tell."""
_OBSERVED_SCALE = 0.4
"""This is for a file without predictions."""
_COMPARED = (-40 * MINUTE, 0, 40 * MINUTE)
_MODEL_ERROR_M = 0.003
_LARGEST_STEP_SIGMAS = 4.0
"""After a larger step, one file is far off, and the constants of the old one are worth nothing."""
_LARGEST_SIGMAS, _WIDENING, _LARGEST_SCALE = 3.0, 1.5, 10.0
_WELL_OBSERVED = [0, 4, 5]
"""These constants are the along-track offset and the cross-track swing."""


class Reference(NamedTuple):
    """This holds one epoch's orbits, and what their constants must do, by satellite id."""

    frames: OrbitFrames
    sigmas_m: Floats
    step_m: Floats
    has_new_file: Bools
    restarts: Bools


@dataclass
class ReferenceOrbits:
    """This remembers each system's file, and the scale of each satellite's errors."""

    keys: dict[str, FileKey] = field(default_factory=dict)
    scales: Floats = field(default_factory=_USUAL_SCALE.copy)
    doubted: Bools = field(default_factory=lambda: np.zeros(SATELLITE_LIMIT, np.bool_))
    _tables: dict[str, OrbitTable] = field(default_factory=dict)

    def step(self, time: GpsTime, tables: dict[str, OrbitTable]) -> Reference:
        """Take each system's newest file."""
        frames = OrbitFrames(*(np.full((SATELLITE_LIMIT, *n), np.nan) for n in ((3,), (3, 3), ())))
        step_m, scales = np.zeros((SATELLITE_LIMIT, CONSTANTS)), self.scales.copy()
        has_new_file, restarts = np.zeros(SATELLITE_LIMIT, np.bool_), self.doubted.copy()
        by_file = {id(table): frames_of(table, time) for table in tables.values()}
        for letter, table in tables.items():
            own = CONSTELLATIONS[letter].index == _SYSTEM_OF
            for joined, part in zip(frames, by_file[id(table)], strict=True):
                joined[own] = part[own]
            if self.keys.get(letter) != key_of(table):
                old = self._tables.get(letter)
                step_m[own] = _difference_m(old, table, time)[own] if old else np.nan
                size = _size(step_m[own])
                restarts[own] |= ~(size <= _LARGEST_STEP_SIGMAS * scales[own])
                learned = np.sqrt((2 * _USUAL_SCALE[own] ** 2 + size**2) / 3).clip(
                    max=_LARGEST_SCALE
                )
                scales[own] = self.scales[own] = or_else(learned, scales[own])
                has_new_file |= own
            if table.first_predicted is None:
                scales[own] = _OBSERVED_SCALE * _USUAL_SCALE[own]
        self._tables, self.keys = tables, {letter: key_of(each) for letter, each in tables.items()}
        step_m[restarts] = 0.0
        sigmas_m = scales[:, None] * SIGMAS_M
        return Reference(frames, sigmas_m, step_m, has_new_file & ~restarts, restarts)

    def plausible(self, constants_m: Floats) -> Floats:
        """Blank the constants that are far beyond their sigmas, and let them start anew.

        Either an integer was wrong, or the orbit is a poor one, so its scale grows too.
        """
        sigmas = np.abs(constants_m / SIGMAS_M)[:, _WELL_OBSERVED].max(axis=1) / self.scales
        self.doubted = sigmas > _LARGEST_SIGMAS
        self.scales[self.doubted] = (_WIDENING * self.scales[self.doubted]).clip(max=_LARGEST_SCALE)
        return np.where(self.doubted[:, None], np.nan, constants_m)

    def save(self) -> StateRecord:
        """Give the state record. A file that changes across a restart begins new constants."""
        return StateRecord(
            "reference orbits", keys=self.keys, scales=self.scales, doubted=self.doubted
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("reference orbits")
        self.keys = record["keys"]
        record.fill(scales=self.scales, doubted=self.doubted)


def _difference_m(old: OrbitTable, new: OrbitTable, time: GpsTime) -> Floats:
    """Fit constants to the old file less the new one. The bias stays zero."""
    designs, differences_m = [], []
    for elapsed in _COMPARED:
        frames = frames_of(new, time + elapsed)
        old_m = frames_of(old, time + elapsed).position_m
        designs.append(ERROR_FROM_CONSTANTS @ transitions(or_else(frames.rate_rad_s, 0.0), elapsed))
        differences_m.append(frames.components(old_m - frames.position_m))
    design = np.concatenate(designs, axis=1)[..., :-1]
    normal = design.mT @ design + np.diag((_MODEL_ERROR_M / SIGMAS_M[:-1]) ** 2 / 2)
    fitted_m = times(np.linalg.solve(normal, design.mT), np.concatenate(differences_m, axis=1))
    return np.pad(fitted_m, ((0, 0), (0, 1)))


def _size(constants_m: Floats) -> Floats:
    """Give the RMS of the well-observed constants, in units of their sigmas."""
    size: Floats = np.sqrt(((constants_m / SIGMAS_M)[:, _WELL_OBSERVED] ** 2).mean(axis=1))
    return size
