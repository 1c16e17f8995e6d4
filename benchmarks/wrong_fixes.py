#!/usr/bin/env python3
"""Counts wrong fixes in simulated working days, with errors that the estimators do not model.

    python benchmarks/wrong_fixes.py [--days 1200] [--first-seed 0]

Each day is a cold start and eight hours at 30 s, of another receiver at another latitude. The
simulation makes prefit residuals directly, so it tries the filter and the fixing, not the models.
"""

import argparse
import os
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from narrowlane.gnss.corrections import IONOSPHERE_MODE
from narrowlane.gnss.frames import local_axes, to_geodetic
from narrowlane.gnss.signals import BAND_COUNT, IONOSPHERE_FACTOR, WAVELENGTH_M
from narrowlane.gnss.solution import Status
from narrowlane.gnss.systems import Family
from narrowlane.gnss.time import SECOND, from_iso
from narrowlane.models.propagation.climate import climate_delay
from narrowlane.receiver.ppp.filter import PppFilter
from narrowlane.receiver.ppp.states import Motion
from narrowlane.receiver.prefit import PrefitResiduals
from narrowlane.rover.ambiguity_resolution import AmbiguityResolver

START, STEP_S, EPOCHS = from_iso("2025-06-01T00:00:00"), 30, 960
CONSTELLATIONS = {Family.GPS: (6, 5, 26_560e3, 55.0), Family.GALILEO: (3, 8, 29_600e3, 56.0)}
"""These are the planes, the satellites in each, the radius and the inclination."""


def sky(random, families, marker_m, seconds):
    """Give the satellites' ids, and the unit vectors towards them by epoch and satellite."""
    ids, positions_m = [], []
    for system, family in enumerate(families):
        planes, slots, radius_m, inclination_deg = CONSTELLATIONS[family]
        plane, slot = np.divmod(np.arange(planes * slots), slots)
        node = random.uniform(0, 7) + 2 * np.pi * plane / planes - 7.292e-5 * seconds[:, None]
        along = random.uniform(0, 7) + 2 * np.pi * (slot + plane / planes) / slots
        along = along + np.sqrt(3.986e14 / radius_m**3) * seconds[:, None]
        tilted = np.exp(1j * np.radians(inclination_deg)) * np.sin(along)
        equatorial = (np.cos(along) + 1j * tilted.real) * np.exp(1j * node)
        positions_m.append(radius_m * np.dstack([equatorial.real, equatorial.imag, tilted.imag]))
        ids.append(100 * system + 1 + np.arange(planes * slots))
    towards = np.hstack(positions_m) - marker_m
    return np.concatenate(ids), towards / np.linalg.norm(towards, axis=2, keepdims=True)


def waves(random, places_m, seconds, lengths_m, speed_m_s):
    """Give a moving field of unit variance with Kolmogorov's spectrum, at complex places."""
    lengths_m = np.geomspace(*lengths_m, 12)
    numbers = 2 * np.pi / lengths_m * np.exp(1j * random.uniform(0, 7, 12))
    moved_m = places_m - speed_m_s * np.exp(1j * random.uniform(0, 7)) * seconds[:, None]
    amplitudes = np.sqrt(2 * lengths_m ** (2 / 3) / np.sum(lengths_m ** (2 / 3)))
    return np.cos((moved_m[..., None] * numbers).real + random.uniform(0, 7, 12)) @ amplitudes


def day(random, marker_m) -> Iterator[PrefitResiduals]:
    """Give one receiver's residuals at its true position."""
    families = [Family.GPS, Family.GALILEO][: 1 + (random.random() < 0.8)]
    seconds, place = STEP_S * np.arange(EPOCHS, dtype=float), to_geodetic(marker_m)
    ids, towards = sky(random, families, marker_m, seconds)
    east, north, up = np.moveaxis(towards @ local_axes(place).T, 2, 0)
    visible, sine, systems = up > np.sin(np.radians(7)), up.clip(0.1), ids // 100
    slope, by_band = (east + 1j * north) / sine, (EPOCHS, ids.size, BAND_COUNT)
    mapping = np.dstack([1 / sine, slope.imag / sine, slope.real / sine])

    wet_m = climate_delay(place[0], place[2], START).excess_m + random.normal(0, 0.05)
    wet_m += np.cumsum(random.normal(0, 1e-4 * STEP_S**0.5, EPOCHS))[:, None]
    vapour = waves(random, 1500 * slope, seconds, (500, 20e3), random.uniform(3, 15))
    range_m = (wet_m + 0.002 * random.lognormal(0, 0.5) * vapour) / sine
    range_m += mapping[..., 1:] @ random.normal(0, 0.0008, 2)
    range_m += 0.005 * np.cos(seconds[:, None] / 3400 + random.uniform(0, 7, ids.size))
    disturbance = waves(random, 350e3 * slope / np.sqrt(1 + abs(slope)), seconds, (1e5, 5e5), 150)
    ionosphere_m = (
        random.uniform(1, 8) * (1 + 0.02 * disturbance) / np.sqrt(1 - 0.9 * (1 - sine**2))
    )
    delays_m = ionosphere_m[..., None] * IONOSPHERE_FACTOR[systems]

    wavelength_m, low = WAVELENGTH_M[systems], (1 / sine)[..., None]
    turns = 4 * np.pi * random.uniform(1, 4) * sine[..., None] / wavelength_m
    reflection = random.uniform(0.5, 1.5) * np.exp(1j * turns) * (1 - sine[..., None]) ** 2
    code_m = range_m[..., None] + delays_m + random.normal(0, 0.08, by_band[1:])
    code_m += 0.6 * reflection.real + random.uniform(0.1, 0.3) * low * random.normal(size=by_band)
    narrow = random.normal(0, 0.02, ids.size) + 0.2 * (random.random(ids.size) < 0.03)
    cycles = random.integers(-99, 99, by_band[1:]) + narrow[:, None]
    cycles += random.normal(0, 0.06, (ids.size, 1)) * IONOSPHERE_MODE[systems]
    phase_m = range_m[..., None] - delays_m + cycles * wavelength_m + 0.006 * reflection.imag
    phase_m += 0.0005 * low * random.standard_t(5, by_band)
    bands = random.integers(2, 4)
    code_m[..., bands:] = phase_m[..., bands:] = np.nan

    rate_m_s = np.gradient(ionosphere_m, STEP_S, axis=0)
    for epoch, rows in enumerate(map(np.flatnonzero, visible)):
        none, cells = np.zeros(rows.size), np.zeros((rows.size, BAND_COUNT))
        yield PrefitResiduals(
            time=START + epoch * STEP_S * SECOND,
            satellites=ids[rows],
            family=np.array([family.value for family in families])[systems[rows]],
            orbit_kind=none.astype(int),
            phase_tracking=cells.astype(int),
            half_cycle=cells > 0,
            strength_db_hz=cells + np.nan,
            arcs=cells.astype(int),
            ionosphere_rate_m_s=rate_m_s[epoch, rows],
            ionosphere_scatter_m=none,
            attitude_uncertain=none > 0,
            borrowed_hz=cells,
            elevation_rad=np.arcsin(up[epoch, rows]),
            line_of_sight=towards[epoch, rows],
            troposphere_mapping=mapping[epoch, rows],
            code_m=code_m[epoch, rows],
            phase_m=phase_m[epoch, rows],
            code_bias_m=cells,
            code_bias_borrowed=cells > 0,
            code_bias_missing=cells > 0,
            phase_bias_m=0 * phase_m[epoch, rows],
            ifcb_m=none,
            lane_sigma_cycles=cells,
            discontinuity=none.astype(int),
            age_s=0.0,
            systems=systems[rows],
            orbit_error_m=none,
            clock_error_m=none,
        )


def errors_while_fixed(seed: int) -> np.ndarray:
    """Give the epoch, and the horizontal and vertical error, of each fix in one day."""
    random = np.random.default_rng(seed)
    latitude = np.radians(random.uniform(-60, 70))
    marker_m = np.array([6_378_137 * np.cos(latitude), 0.0, 6_356_752 * np.sin(latitude)])
    ppp, resolver, rows = PppFilter(Motion.KINEMATIC), AmbiguityResolver(), []
    axes = local_axes(to_geodetic(marker_m))
    for epoch, prefit in enumerate(day(random, marker_m)):
        fix = resolver.step(ppp.step(prefit, marker_m))
        if fix and fix.status == Status.FIXED:
            east, north, up = axes @ (fix.position_m - marker_m)
            rows.append((epoch, np.hypot(east, north), abs(up)))
    return np.array(rows).reshape(-1, 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=1200)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    fixed = wrong = minutes = 0
    for count, seed in enumerate(range(given.first_seed, given.first_seed + given.days), 1):
        rows = errors_while_fixed(seed)
        bad = rows[(rows[:, 1:] > [0.1, 0.2]).any(axis=1)]
        fixed, wrong = fixed + len(rows), wrong + len(bad)
        minutes += rows[:, 0].min(initial=EPOCHS) * STEP_S / 60
        if len(bad):
            print(f"day {seed}: {len(bad)} wrong, first {bad[0].round(2)}", flush=True)
        if count % 50 == 0 or count == given.days:
            print(
                f"{count} simulated days: {wrong} wrong among {fixed} fixed of {count * EPOCHS} "
                f"epochs; mean first fix {minutes / count:.1f} min",
                flush=True,
            )


if __name__ == "__main__":
    main()
