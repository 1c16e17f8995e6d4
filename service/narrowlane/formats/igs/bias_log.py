"""Turns corrections, epoch by epoch, into Bias-SINEX rows that each last while their value does."""

from dataclasses import dataclass, field

import numpy as np

from narrowlane.formats.igs.bias_quality import quality_line
from narrowlane.formats.igs.range_quality import range_quality_lines
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.corrections import Corrections, RangeQuality
from narrowlane.gnss.products import BiasTable
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import BAND_COLUMN, BAND_COUNT, TRACKING_RANK, signal_id
from narrowlane.gnss.systems import CONSTELLATIONS, PER_SYSTEM, SATELLITE_LIMIT
from narrowlane.gnss.time import GpsTime

_CODE_STEP_M, _PHASE_STEP_M = 0.01, 0.0001
"""A smaller change starts no new row."""


def _entries() -> tuple[Ints, Ints, Bools]:
    entries = [
        (satellite, signal_id(code), is_phase)
        for system in CONSTELLATIONS.values()
        for satellite in range(system.index * PER_SYSTEM, (system.index + 1) * PER_SYSTEM)
        for is_phase, codes in enumerate((system.bias_file_codes, system.bias_file_phases))
        for code in codes.split()
    ]
    satellites, signals, is_phase = np.array(entries).T
    return satellites, signals, is_phase == 1


_SATELLITES, _SIGNALS, _IS_PHASE = _entries()
_BANDS = BAND_COLUMN[system_index(_SATELLITES), _SIGNALS]
_RANKS = TRACKING_RANK[system_index(_SATELLITES), _SIGNALS]


@dataclass
class BiasLog:
    agency: str
    _values_m: Floats = field(default_factory=lambda: np.full(_SATELLITES.size, np.nan))
    _starts: Ints = field(default_factory=lambda: np.zeros(_SATELLITES.size, np.int64))
    _quality: Floats = field(default_factory=lambda: np.zeros((SATELLITE_LIMIT, 1 + BAND_COUNT)))
    _range_quality: RangeQuality | None = None

    def add(self, corrections: Corrections) -> BiasTable:
        """The rows that end with these corrections."""
        row_of = np.full(SATELLITE_LIMIT, -1)
        row_of[corrections.satellites] = np.arange(corrections.satellites.size)
        served = np.flatnonzero(row_of[_SATELLITES] >= 0)
        rows, bands = row_of[_SATELLITES[served]], _BANDS[served]
        values_m = np.full(_SATELLITES.size, np.nan)
        values_m[served] = np.where(
            _IS_PHASE[served],
            corrections.phase_bias_m[rows, bands],
            corrections.code_bias_m[rows, bands, _RANKS[served]],
        )
        return self._change_to(values_m, corrections.time)

    def close(self, end: GpsTime) -> BiasTable:
        """The rows that are still open."""
        return self._change_to(np.full(_SATELLITES.size, np.nan), end)

    def quality_lines(self, corrections: Corrections) -> list[str]:
        """Give lines for the counters and sigmas that have changed, and for a new range quality."""
        satellites, sigmas = corrections.satellites, corrections.lane_sigma_cycles.round(3)
        quality = np.column_stack([corrections.discontinuity, np.nan_to_num(sigmas, nan=-1.0)])
        changed = np.flatnonzero((quality != self._quality[satellites]).any(axis=1))
        self._quality[satellites] = quality
        return self._range_lines(corrections) + [
            quality_line(
                corrections.time, int(satellites[row]), int(quality[row, 0]), sigmas[row].tolist()
            )
            for row in changed
        ]

    def _range_lines(self, corrections: Corrections) -> list[str]:
        last, new = self._range_quality, corrections.range_quality
        if not new or (last and all(map(np.array_equal, vars(last).values(), vars(new).values()))):
            return []
        self._range_quality = new
        return range_quality_lines(corrections.time, new)

    def _change_to(self, values_m: Floats, time: GpsTime) -> BiasTable:
        step_m = np.where(_IS_PHASE, _PHASE_STEP_M, _CODE_STEP_M)
        changed = ~(np.abs(values_m - self._values_m) < step_m)
        ended = np.flatnonzero(changed & np.isfinite(self._values_m))
        table = BiasTable(
            source="",
            agency=self.agency,
            satellites=_SATELLITES[ended],
            is_phase=_IS_PHASE[ended],
            signals=_SIGNALS[ended],
            other_signals=np.full(ended.size, -1),
            start=self._starts[ended],
            end=np.full(ended.size, time),
            value_m=self._values_m[ended],
            slope_m_s=np.zeros(ended.size),
            sigma_m=np.full(ended.size, np.nan),
        )
        self._values_m[changed], self._starts[changed] = values_m[changed], time
        return table
