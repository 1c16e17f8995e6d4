"""Made-up antenna calibrations, of the size that real ones have."""

from dataclasses import replace

import numpy as np

from narrowlane.gnss.products import Antenna, AntennaCatalogue, Calibration
from narrowlane.gnss.satellites import satellite_name, system_letter
from narrowlane.gnss.systems import BANDS, GPS
from narrowlane.gnss.time import DAY
from narrowlane.simulate.constellation import Vehicle
from narrowlane.simulate.families import SIMULATED_SYSTEMS
from narrowlane.simulate.scenario import Scenario

CHOKE_RING, SURVEY_ANTENNA = "SIMCHOKERING    NONE", "SIMSURVEY       NONE"

_ANTEX_DECIMALS = 5
MODEL = "SIM01"
"""This is the SINEX code of the simulated ANTEX file."""
_HEIGHT_M = {CHOKE_RING: 0.09, SURVEY_ANTENNA: 0.06}
_FIRST_BAND_HZ, _L2_HZ, _L5_HZ = (band.frequency_hz for band in GPS.bands)


def catalogue(scenario: Scenario, vehicles: list[Vehicle]) -> AntennaCatalogue:
    return AntennaCatalogue(
        {name: _receiver_antenna(scenario, name) for name in _HEIGHT_M},
        {
            each.satellite: [replace(_satellite_antenna(scenario, each), model=MODEL)]
            for each in vehicles
        },
    )


def _satellite_antenna(scenario: Scenario, vehicle: Vehicle) -> Antenna:
    random, letter = scenario.random("antenna", vehicle.satellite), system_letter(vehicle.satellite)
    nadir_rad = np.radians(np.arange(15.0))
    pattern_m = random.uniform(0.002, 0.007) * np.cos(25 * nadir_rad)[None]
    offset_m = vehicle.properties.antenna_offset_m + random.normal(0, [0.005, 0.005, 0.1])
    spread_m = vehicle.properties.band_offset_sigma_m
    calibrations = {
        f"{letter}{band.digit:02d}": Calibration(
            (offset_m + random.normal(0, [0, 0, spread_m])).round(_ANTEX_DECIMALS),
            pattern_m.round(_ANTEX_DECIMALS),
        )
        for band in BANDS[letter]
    }
    number = f"{letter}9{satellite_name(vehicle.satellite)[1:]}"
    launch = (scenario.start // DAY - 365) * DAY
    return Antenna(vehicle.block, nadir_rad, calibrations, vehicle.satellite, number, launch)


def _receiver_antenna(scenario: Scenario, name: str) -> Antenna:
    zenith_rad = np.radians(np.arange(0.0, 91.0, 5.0))
    azimuth_rad = np.radians(np.arange(0.0, 361.0, 30.0))[:, None]
    north_m, east_m, turn_rad = scenario.random("antenna", name).normal(0, [0.001, 0.001, 1.0])

    def calibration(frequency_hz: float) -> Calibration:
        stretch = _FIRST_BAND_HZ / frequency_hz
        offset_m = np.array([north_m, east_m, _HEIGHT_M[name]]) * stretch
        if frequency_hz < (_FIRST_BAND_HZ + _L2_HZ) / 2:
            offset_m[2] += (
                scenario.antenna_dispersion_m * (_L2_HZ - frequency_hz) / (_L2_HZ - _L5_HZ)
            )
        pattern_m = -0.008 / stretch * np.sin(2 * zenith_rad) ** 2
        pattern_m = pattern_m + 0.001 * np.sin(zenith_rad) * np.cos(2 * azimuth_rad + turn_rad)
        return Calibration(offset_m.round(_ANTEX_DECIMALS), pattern_m.round(_ANTEX_DECIMALS))

    calibrations = {
        f"{letter}{band.digit:02d}": calibration(band.frequency_hz)
        for letter in SIMULATED_SYSTEMS
        for band in BANDS[letter]
    }
    return Antenna(name, zenith_rad, calibrations)
