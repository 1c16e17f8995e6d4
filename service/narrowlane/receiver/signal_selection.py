"""The preferred code and phase that each satellite offers on each band."""

import math
from typing import NamedTuple

import numpy as np

from narrowlane.estimation.statistics import median_of_few
from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.channels import frequency_scales
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.kernels import kernel, kernel_part
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.signals import (
    BAND_COLUMN,
    BAND_COUNT,
    SIGNAL_LIMIT,
    TRACKING_COUNT,
    TRACKING_RANK,
    WAVELENGTH_M,
    signal_id,
)
from narrowlane.gnss.systems import CONSTELLATIONS, GLONASS, PER_SYSTEM, SATELLITE_LIMIT
from narrowlane.receiver.bands import PREFERENCES, BandChoice

_NEAREST_M, _FARTHEST_M = 1e7, 6e7
_USUAL_M, _USUAL_MEDIANS_M = 2.3e7, (1.8e7, 4.3e7)
_LARGEST_CLOCK_M = LIGHT_SPEED_M_S
"""The satellites are modelled around the time tag, which may therefore be off by a second."""
_NONE = -1
_OTHER_TRACKINGS = "BCDEFGHIJKLOPQRSTUVWXYZ"
"""The letters A, M and N are not among them, since they mean authorised and codeless signals."""


def _with_other_trackings() -> tuple[Ints, Ints]:
    """Let an unlisted tracking of a known band serve as its last choice, without a code bias."""
    columns, ranks = BAND_COLUMN.copy(), TRACKING_RANK.copy()
    for system in CONSTELLATIONS.values():
        for column, band in enumerate(system.bands):
            if len(band.trackings) < TRACKING_COUNT:
                letters = set(_OTHER_TRACKINGS) - set(band.trackings)
                cells = system.index, [signal_id(f"{band.digit}{letter}") for letter in letters]
                columns[cells], ranks[cells] = column, len(band.trackings)
    return columns, ranks


USABLE_COLUMN, _RANK = _with_other_trackings()
"""This gives the band column in which a signal can serve, or -1, by system and signal."""


class SelectedSignals(NamedTuple):
    """These are the selected signals by satellite and band, with NaN and -1 where there is none."""

    satellites: Ints
    code_m: Floats
    code_tracking: Ints
    phase_m: Floats
    phase_tracking: Ints
    half_cycle: Bools
    strength_db_hz: Floats
    """This is the carrier-to-noise density of the selected phase."""


def choose_signals(epoch: Epoch, bands: BandChoice, locked_tracking: Ints) -> SelectedSignals:
    """Select the signals of the satellites that have code and phase on two bands or more.

    A phase that has lost lock is struck from `locked_tracking`, which is by satellite id and band.
    """
    cycles = nominal_cycles(epoch) if GLONASS.letter in bands.systems else epoch.phase_cycles
    rows = epoch.satellites, epoch.signals, epoch.code_m, cycles, epoch.strength_db_hz
    flags = epoch.lost_lock, epoch.half_cycle
    return SelectedSignals(*_choose(*rows, *flags, bands.allowed, bands.most, locked_tracking))


def nominal_cycles(epoch: Epoch) -> Floats:
    """Give the phases in cycles of their bands' frequencies, or NaN for an unknown channel."""
    scales = frequency_scales(epoch.glonass_channels)
    return epoch.phase_cycles / scales.take(epoch.satellites, mode="clip")


@kernel
def code_span(code_m: Floats) -> tuple[float, float, float]:
    """Give the bounds of plausible codes, and any rough clock offset that has moved them."""
    for value_m in code_m:
        if value_m <= _NEAREST_M or value_m >= _FARTHEST_M:
            given_m = code_m[~np.isnan(code_m)]
            median_m = median_of_few(given_m[:: 1 + given_m.size // 64])
            reach_m = (_FARTHEST_M - _NEAREST_M) / 2
            # Whole ranges differ by thousands of kilometres, whatever the clock.
            are_whole = given_m.max() - given_m.min() > 1e6
            is_usual = _USUAL_MEDIANS_M[0] < median_m < _USUAL_MEDIANS_M[1]
            if are_whole and not is_usual and abs(median_m - _USUAL_M) < _LARGEST_CLOCK_M:
                return median_m - reach_m, median_m + reach_m, median_m - _USUAL_M
            break
    return _NEAREST_M, _FARTHEST_M, 0.0


@kernel
def _choose(
    listed: Ints,
    signals: Ints,
    code_m: Floats,
    phase_cycles: Floats,
    strength_db_hz: Floats,
    lost_lock: Bools,
    half_cycle: Bools,
    allowed: Bools,
    most: int,
    locked_tracking: Ints,
) -> tuple[Ints, Floats, Ints, Floats, Ints, Bools, Floats]:
    for size in (
        signals.size,
        code_m.size,
        phase_cycles.size,
        strength_db_hz.size,
        lost_lock.size,
        half_cycle.size,
    ):
        if size != listed.size:
            raise ValueError("an epoch's columns differ in length")
    codes, phases = _preferred_rows(listed, signals, code_m, phase_cycles, allowed)
    satellites = _with_two_bands(codes, phases, lost_lock, locked_tracking)
    if most < BAND_COUNT:
        _keep_the_best(satellites, codes, phases, most)
    return _gather(
        satellites, codes, phases, signals, code_m, phase_cycles, half_cycle, strength_db_hz
    )


@kernel_part
def _keep_the_best(satellites: Ints, codes: Ints, phases: Ints, most: int) -> None:
    for satellite in satellites:
        kept = 0
        for band in PREFERENCES[satellite // PER_SYSTEM]:
            if kept < most and codes[satellite, band] != _NONE and phases[satellite, band] != _NONE:
                kept += 1
            else:
                codes[satellite, band] = phases[satellite, band] = _NONE


@kernel_part
def _preferred_rows(
    satellites: Ints, signals: Ints, code_m: Floats, phase_cycles: Floats, allowed: Bools
) -> tuple[Ints, Ints]:
    """Find, by satellite id and band, the epoch's rows with the best code and the best phase."""
    size = 1
    for satellite in satellites:
        size = max(size, min(satellite + 1, SATELLITE_LIMIT))
    best = np.full((2, size, BAND_COUNT), _NONE)
    nearest_m, farthest_m, _ = code_span(code_m)
    for row, satellite in enumerate(satellites):
        system = satellite // PER_SYSTEM
        if not (0 <= system < len(BAND_COLUMN) and 0 <= signals[row] < SIGNAL_LIMIT):
            raise ValueError("an epoch names an impossible satellite or signal")
        band, ranks = USABLE_COLUMN[system, signals[row]], _RANK[system]
        if band < 0 or not allowed[system, band]:
            continue
        usable = nearest_m < code_m[row] < farthest_m, math.isfinite(phase_cycles[row])
        for kind in range(2):
            other = best[kind, satellite, band]
            if usable[kind] and (other == _NONE or ranks[signals[row]] <= ranks[signals[other]]):
                best[kind, satellite, band] = row
    return best[0], best[1]


@kernel_part
def _with_two_bands(codes: Ints, phases: Ints, lost_lock: Bools, locked_tracking: Ints) -> Ints:
    satellites, count = np.full(len(codes), _NONE), 0
    for satellite in range(len(codes)):
        complete = 0
        for band in range(BAND_COUNT):
            if phases[satellite, band] != _NONE:
                complete += codes[satellite, band] != _NONE
                if lost_lock[phases[satellite, band]]:
                    locked_tracking[satellite, band] = _NONE
        if complete >= 2:
            satellites[count], count = satellite, count + 1
    return satellites[:count]


@kernel_part
def _gather(
    satellites: Ints,
    codes: Ints,
    phases: Ints,
    signals: Ints,
    all_codes_m: Floats,
    all_cycles: Floats,
    all_half_cycles: Bools,
    all_strengths_db_hz: Floats,
) -> tuple[Ints, Floats, Ints, Floats, Ints, Bools, Floats]:
    shape = satellites.size, BAND_COUNT
    code_m, code_tracking = np.full(shape, np.nan), np.full(shape, _NONE)
    phase_m, phase_tracking = np.full(shape, np.nan), np.full(shape, _NONE)
    half_cycle, strength_db_hz = np.zeros(shape, np.bool_), np.full(shape, np.nan)
    for row, band in np.ndindex(shape):
        code, phase = codes[satellites[row], band], phases[satellites[row], band]
        system = satellites[row] // PER_SYSTEM
        if code != _NONE:
            code_m[row, band] = all_codes_m[code]
            code_tracking[row, band] = _RANK[system, signals[code]]
        if phase != _NONE:
            phase_m[row, band] = all_cycles[phase] * WAVELENGTH_M[system, band]
            phase_tracking[row, band] = _RANK[system, signals[phase]]
            half_cycle[row, band] = all_half_cycles[phase]
            strength_db_hz[row, band] = all_strengths_db_hz[phase]
    return satellites, code_m, code_tracking, phase_m, phase_tracking, half_cycle, strength_db_hz
