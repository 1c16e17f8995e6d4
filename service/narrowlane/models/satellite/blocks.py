"""What a satellite is, told from its dated ANTEX entry."""

import math
import re
from functools import partial
from typing import NamedTuple

import numpy as np

from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import Antenna, AntennaCatalogue, Calibration
from narrowlane.gnss.satellites import Satellite, satellite_name, system_letter
from narrowlane.gnss.systems import (
    BEIDOU,
    CONSTELLATIONS,
    PER_SYSTEM,
    QZSS,
    Family,
    FamilyProperties,
    OrbitKind,
)
from narrowlane.gnss.time import FOREVER, GpsTime, from_calendar
from narrowlane.models.satellite import yaw

_YAW_LAWS: dict[str, yaw.YawLaw] = {
    r"BLOCK IIA?": yaw.gps_iia,
    r"BLOCK IIR.*": yaw.gps_iir,
    r"BLOCK IIF": yaw.gps_iif,
    r"BLOCK IIIA?": yaw.gps_iii,
    r"GALILEO-1": yaw.galileo_iov,
    r"GALILEO-2": yaw.galileo_foc,
    r"BEIDOU-\dG.*": yaw.orbit_normal,
    r"BEIDOU-2[IM]": yaw.beidou_2,
    r"BEIDOU-3.*-SECM.*": yaw.beidou_secm,
    r"BEIDOU-3S?M-CAST": yaw.beidou_cast_medium,
    r"BEIDOU-3S?I(-CAST)?": yaw.beidou_cast_inclined,
    r"GLONASS(-M)?": yaw.glonass_m,
    r"QZSS": yaw.qzss_1,
    r"QZSS-\dG.*": yaw.qzss_geostationary,
    r"QZSS-2[IA]": yaw.qzss_inclined,
}

VEHICLE_LAWS: dict[str, tuple[GpsTime, yaw.YawLaw]] = {
    "C005": (from_calendar(2017, 3, 1), yaw.beidou_cast_inclined),
    "C015": (from_calendar(2017, 3, 1), yaw.beidou_cast_medium),
    "C017": (-FOREVER, yaw.beidou_cast_inclined),
    "C019": (-FOREVER, yaw.beidou_2_unconfirmed),
}
"""These BeiDou-2 vehicles gave up orbit-normal mode at about these times (Dilssner 2017).

C019 was launched after that study.
"""

# Averages of JPL's estimates (Kouba 2009), for the vehicles that flew longest.
_IIA_RATES_DEG_S = {
    "G023": 0.1140,
    "G024": 0.1089,
    "G025": 0.1001,
    "G026": 0.1227,
    "G027": 0.1194,
    "G030": 0.1165,
    "G032": 0.1211,
    "G033": 0.1230,
    "G034": 0.1233,
    "G035": 0.1180,
    "G036": 0.1266,
    "G037": 0.1269,
    "G038": 0.1033,
    "G039": 0.1278,
    "G040": 0.0978,
}

_LAST_BEIDOU_2_NUMBER, _FIRST_GEOSTATIONARY_QZSS = 18, 7
_LEAST_GEOSYNCHRONOUS_RADIUS_M = 4e7


class Block(NamedTuple):
    """This record holds what follows from a satellite's block: family, orbit and yaw law."""

    family: Family
    orbit_kind: OrbitKind
    yaw_law: yaw.YawLaw


def entry_at(catalogue: AntennaCatalogue, satellite: Satellite, time: GpsTime) -> Antenna | None:
    """Find the satellite's ANTEX entry that holds at a time."""
    history = catalogue.satellites.get(satellite, ())
    valid = (entry for entry in history if entry.start <= time <= entry.end)
    return max(valid, key=lambda entry: entry.start, default=None)


def null_entry(satellite: Satellite, radius_m: float) -> Antenna:
    """Make an entry without offsets, and tell the block from the satellite's number and orbit."""
    system, number = CONSTELLATIONS[system_letter(satellite)], satellite % PER_SYSTEM
    name = system.name.upper()
    if system is BEIDOU:
        orbit = "I" if radius_m > _LEAST_GEOSYNCHRONOUS_RADIUS_M else "M"
        orbit = "G" if number in system.navigation.tilted_numbers else orbit
        name += f"-{2 if number <= _LAST_BEIDOU_2_NUMBER else 3}{orbit}"
    elif system is QZSS and number >= _FIRST_GEOSTATIONARY_QZSS:
        name += "-2G"
    null = Calibration(np.zeros(3), np.zeros((1, 2)))
    calibrations = {f"{system.letter}{band.digit:02d}": null for band in system.bands}
    return Antenna(f"{name} WITHOUT ANTEX", np.array([0.0, math.pi]), calibrations, satellite)


def identify(satellite: Satellite, entry: Antenna, time: GpsTime) -> Block:
    """Tell a satellite's family, orbit and yaw law from the ANTEX entry that holds at a time."""
    name = entry.name.strip().upper()
    properties = family_of(satellite, name)
    kinds = (kind for pattern, kind in properties.orbit_kinds if re.match(pattern, name))
    law = _yaw_law(name, entry.vehicle, time)
    return Block(properties.family, next(kinds, OrbitKind.MEDIUM), law)


def family_of(satellite: Satellite, block_name: str) -> FamilyProperties:
    """Find the family of a satellite in the table of constellations, or raise InputError."""
    system = CONSTELLATIONS.get(system_letter(satellite))
    for properties in system.families if system else ():
        if block_name.startswith(properties.block_prefix):
            return properties
    raise InputError(
        f"{satellite_name(satellite)}, of block {block_name!r}, belongs to no family of "
        "satellites that Narrowlane processes"
    )


def _yaw_law(block_name: str, vehicle: str, time: GpsTime) -> yaw.YawLaw:
    laws = (law for pattern, law in _YAW_LAWS.items() if re.fullmatch(pattern, block_name))
    law = next(laws, yaw.unknown_block)
    if law is yaw.gps_iia and vehicle in _IIA_RATES_DEG_S:
        return partial(yaw.gps_iia, rate_rad_s=math.radians(_IIA_RATES_DEG_S[vehicle]))
    since, later_law = VEHICLE_LAWS.get(vehicle, (FOREVER, law))
    return later_law if time >= since else law
