"""A made-up global network on Kepler orbits, whose files have slightly wrong elements."""

import numpy as np

from narrowlane.gnss.cadence import Cadence
from narrowlane.gnss.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.products import OrbitTable
from narrowlane.gnss.reports import ResidualReport, SignalResiduals
from narrowlane.gnss.signals import BAND_COUNT, TRACKING_COUNT, WAVELENGTH_M, ionosphere_free
from narrowlane.gnss.time import DAY, HOUR, MINUTE, SECOND, from_iso
from narrowlane.models.satellite.orbits import interpolate
from narrowlane.network.adjustment.node import NetworkAdjustment
from narrowlane.network.orbit_blending import OrbitBlender

START, STEP = from_iso("2024-05-06T07:00:00"), 150 * SECOND
SATELLITES, RADIUS_M = np.arange(1, 19), 26560e3


def positions_m(time, errors_m=0.0):
    """The errors are those of a, both parts of e, inclination, node and anomaly, in metres."""
    size, along, across, tilt, node, ahead = np.broadcast_to(errors_m, (18, 6)).T / RADIUS_M
    seconds, plane = (time - START) / SECOND, SATELLITES % 6
    radius_m = RADIUS_M * (1 + size)
    mean = 2.1 * (SATELLITES // 6) + 0.7 * plane + ahead
    mean = mean + seconds * np.sqrt(EARTH_GM_M3_S2 / radius_m**3)
    radius_m = radius_m * (1 - along * np.cos(mean) - across * np.sin(mean))
    angle = mean + 2 * (along * np.sin(mean) - across * np.cos(mean))
    turned = np.exp(1j * (plane * np.pi / 3 + node - EARTH_ROTATION_RAD_S * seconds))
    flat = (np.cos(angle) + 1j * np.sin(angle) * np.cos(0.96 + tilt)) * turned
    up = np.sin(angle) * np.sin(0.96 + tilt)
    return radius_m[:, None] * np.column_stack([flat.real, flat.imag, up])


def element_errors_m(seed):
    return np.random.default_rng(seed).normal(size=(18, 6)) * [0.01, 0.01, 0.01, 0.04, 0.04, 0.06]


def orbit_file(errors_m, first_predicted=START - 4 * HOUR):
    times = np.arange(START - DAY // 2, START + DAY, 15 * MINUTE)
    position_m = np.array([positions_m(time, errors_m) for time in times]).round(3)
    clock_s = np.zeros(position_m.shape[:2])
    return OrbitTable(
        f"file {first_predicted}", "SIM", "IGS20", times, SATELLITES, position_m, clock_s,
        first_predicted=first_predicted,
    )  # fmt: skip


def stations_m(count, spread=1.0):
    """They lie evenly on a cap around the pole, which `spread` makes the whole Earth."""
    up = 1 - 2 * spread * (np.arange(count) + 0.5) / count
    flat = np.sqrt(1 - up**2) * np.exp(2.4j * np.arange(count))
    return 6371e3 * np.column_stack([flat.real, flat.imag, up])


class Network:
    def __init__(self, *files, places_m=None):
        self.places_m = stations_m(24) if places_m is None else places_m
        self.blender = OrbitBlender("G")
        for each in files:
            self.blender.offer(each)
        self.adjustment = NetworkAdjustment(lambda: self.blender, Cadence())
        random, count = np.random.default_rng(2), len(self.places_m)
        self.integers = random.integers(-50, 50, (count, 18, BAND_COUNT))
        self.fcbs = random.uniform(size=(18, BAND_COUNT))
        self.cycles = self.integers + self.fcbs + random.uniform(size=(count, 1, BAND_COUNT))
        self.nodes = {}

    def run(self, start, end):
        for time in range(start, end, STEP):
            self.step(time)
        return self

    def step(self, time):
        window = self.blender.step(time)
        for node, position_m in zip(window.times.tolist(), window.position_m, strict=True):
            np.testing.assert_array_equal(self.nodes.setdefault(node, position_m), position_m)
        orbits = interpolate(window, time)
        self.reports = [self._report(each, orbits) for each in range(len(self.places_m))]
        by_band = np.zeros((18, BAND_COUNT))
        codes_m = np.zeros((18, BAND_COUNT, TRACKING_COUNT))
        clocks = Corrections(orbits, codes_m, by_band, np.zeros(18), by_band, 0 * SATELLITES)
        self.adjustment.step(orbits, clocks, self.reports)

    def errors_m(self, start, end):
        times = [time for time in self.nodes if start <= time < end]
        return np.array([self.nodes[time] - positions_m(time) for time in times])

    def _report(self, station, orbits):
        place_m, random = self.places_m[station], np.random.default_rng([orbits.time, station])
        true_m = np.linalg.norm(positions_m(orbits.time) - place_m, axis=1)
        modelled_m = np.linalg.norm(orbits.orbit_m[:, 0] - place_m, axis=1)
        sines = (orbits.orbit_m[:, 0] - place_m) @ place_m / modelled_m / 6371e3
        rows = np.flatnonzero(sines > 0.1)
        zeros, mapping = 0 * rows, np.outer(1 / sines[rows], [1, 0, 0])
        range_m = (true_m - modelled_m)[rows] + 0.1 * mapping[:, 0] + random.normal()
        noise = random.normal(size=(2, rows.size, BAND_COUNT)) * mapping[:, :1] ** 0.5
        code_m = range_m[:, None] + 0.15 * noise[0]
        phase_m = range_m[:, None] + 0.001 * noise[1] + WAVELENGTH_M[0] * self.cycles[station, rows]
        by_band, elevation_rad = np.zeros(phase_m.shape, np.int64), np.arcsin(sines[rows])
        shared = SATELLITES[rows], zeros
        signals = SignalResiduals(
            place_m, np.zeros(3), *shared, elevation_rad, mapping[:, 0], 0.0 * zeros,
            code_m[:, :2], by_band[:, :2], phase_m, by_band, by_band,
        )  # fmt: skip
        combined_m = [ionosphere_free(each, zeros) for each in (code_m, phase_m)]
        return ResidualReport(
            f"S{station:03d}", orbits.time, *shared, zeros, elevation_rad, mapping, *combined_m,
            np.full(phase_m.shape, np.nan), by_band, signals=signals,
        )  # fmt: skip
