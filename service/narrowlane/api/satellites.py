"""This module tells which satellites the newest corrections let a rover fix."""

import math

import numpy as np
from fastapi import APIRouter

from narrowlane.api.models import SatelliteEntry, Satellites, UnfixableCause
from narrowlane.gnss.channels import is_glonass
from narrowlane.gnss.corrections import NARROW_LANE, Corrections
from narrowlane.gnss.satellites import satellite_name
from narrowlane.gnss.time import to_iso
from narrowlane.live.bus.streams import Bus
from narrowlane.live.bus.topics import CORRECTIONS

_LARGEST_SIGMA_CYCLES = 0.15
"""Beyond it, rounding the narrow lane fails over once in a thousand."""
_GEOSTATIONARY_M_S = 700.0
"""This is an Earth-fixed speed. An inclined geosynchronous satellite keeps above 1,200 m/s."""


def _unfixable_cause(
    corrections: Corrections, row: int
) -> tuple[UnfixableCause | None, str | None]:
    sigma_cycles = corrections.lane_sigma_cycles[row, NARROW_LANE]
    if np.isnan(corrections.ephemeris.clock_m[row]):
        return "no_clock", "there is no clock for it"
    if np.linalg.norm(corrections.ephemeris.orbit_m[row, 1]) < _GEOSTATIONARY_M_S:
        return "geostationary", "geostationary satellites are kept float"
    if is_glonass(corrections.satellites[row]):
        return "no_phase_bias", "GLONASS is kept float"
    if np.isnan(corrections.phase_bias_m[row, :2]).any():
        return "no_phase_bias", "its first two bands have no phase biases"
    if sigma_cycles > _LARGEST_SIGMA_CYCLES:
        return "uncertain_bias", f"its narrow-lane bias is uncertain by {sigma_cycles:.2f} cycles"
    return None, None


def newest_satellites(bus: Bus) -> Satellites:
    served = (each.corrections for each in bus.newest_first(CORRECTIONS) if each.corrections)
    if (corrections := next(served, None)) is None:
        return Satellites(time=None, satellites=[])
    rows = {satellite_name(each): row for row, each in enumerate(corrections.satellites.tolist())}
    found = {name: _unfixable_cause(corrections, row) for name, row in rows.items()}
    for name, why in corrections.withdrawn.items():
        found[name] = "withdrawn", why
    sigmas = corrections.lane_sigma_cycles[:, NARROW_LANE].round(4).tolist()
    known = {name: sigmas[row] for name, row in rows.items() if math.isfinite(sigmas[row])}
    entries = [
        SatelliteEntry(
            satellite=name, fixable=not cause, cause=cause, detail=why, sigma_cycles=known.get(name)
        )
        for name, (cause, why) in sorted(found.items())
    ]
    return Satellites(time=to_iso(corrections.time), satellites=entries)


def satellite_routes(bus: Bus) -> APIRouter:
    router = APIRouter(tags=["products"])

    @router.get("/v1/satellites")
    def satellites() -> Satellites:
        """Which satellites can be fixed, and why each other cannot."""
        return newest_satellites(bus)

    return router
