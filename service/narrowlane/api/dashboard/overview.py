"""This module gives all that the page polls in one reply, however many receivers there are.

These routes are the page's own, and no part of the public API.
"""

from functools import lru_cache
from typing import Any, Literal

import redis
from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from narrowlane import __version__
from narrowlane.api.access import NOBODY, Grant, Granted
from narrowlane.api.atmosphere import Coverage, coverage_of
from narrowlane.api.clients import ClientEntry, caster_clients
from narrowlane.api.dashboard.findings import Finding, frame_suggestion, receiver_warnings
from narrowlane.api.models import Readiness, RoverEntry, Satellites, StationEntry
from narrowlane.api.monitoring import corrections_age_s, find_readiness
from narrowlane.api.receivers import Receivers
from narrowlane.api.satellites import newest_satellites
from narrowlane.config.root import Config
from narrowlane.formats.outputs.position_texts import json_fields
from narrowlane.formats.outputs.positions import position_fields
from narrowlane.gnss.systems import CONSTELLATIONS, CORE_SYSTEMS
from narrowlane.gnss.time import from_iso, to_iso
from narrowlane.live.bus.streams import Bus
from narrowlane.live.bus.topics import CORRECTIONS, solutions_of
from narrowlane.live.bus.tracks import earlier_track
from narrowlane.live.demo_scenario import announced_scenario
from narrowlane.simulate import Simulation

_MOST_TRUE_POSITIONS = 3600
_OLDEST_COVERAGE_S = 90.0


class MapPosition(BaseModel):
    latitude_deg: float
    longitude_deg: float


class PlacedRover(RoverEntry):
    place: MapPosition | None
    """This is the position of its newest solution."""


class SystemEntry(BaseModel):
    """The page learns a processed constellation from this entry."""

    name: str
    has_ifcb: bool


_SYSTEMS = {
    letter: SystemEntry(name=system.name, has_ifcb=any(each.has_ifcb for each in system.families))
    for letter, system in CONSTELLATIONS.items()
}


class Overview(BaseModel):
    state: Literal["open", "needs_token", "no_redis"]
    version: str | None = None
    systems: dict[str, SystemEntry] = {}
    simulated: bool = False
    has_network: bool = True
    sees_products: bool = False
    sees_all_rovers: bool = False
    has_tokens: bool = False
    edits_streams: bool = False
    """The page adds and ends streams only for a token, although the routes may need none."""
    readiness: Readiness | None = None
    warnings: list[Finding] = []
    """These are about receivers, and come on top of the roles' own."""
    frame_suggestion: str | None = None
    clients: list[ClientEntry] | None = None
    corrections_age_s: float | None = None
    satellites: Satellites | None = None
    coverage: Coverage | None = None
    stations: list[StationEntry] = []
    rovers: list[PlacedRover] = []


def _place(bus: Bus, rover: str) -> dict[str, Any] | None:
    return next(map(position_fields, bus.newest(solutions_of(rover))), None)


def _coverage(bus: Bus) -> Coverage | None:
    """Describe the newest epoch's atmosphere, unless it is too old to promise anything."""
    age_s, newest = corrections_age_s(bus), bus.newest(CORRECTIONS)
    corrections = newest[0].corrections if newest else None
    is_current = age_s is not None and age_s <= _OLDEST_COVERAGE_S
    return coverage_of(corrections) if corrections and is_current else None


def overview_routes(config: Config, bus: Bus, stations: Receivers, rovers: Receivers) -> APIRouter:
    router = APIRouter(prefix="/dashboard", include_in_schema=False)
    simulation_of = lru_cache(maxsize=1)(Simulation)
    shown = CORE_SYSTEMS + config.systems
    shown_systems = {letter: entry for letter, entry in _SYSTEMS.items() if letter in shown}

    def describe(grant: Grant) -> dict[str, Any]:
        products, is_admin = grant.has("products"), grant.has("admin")
        all_stations, all_rovers = stations.describe_all(grant), rovers.describe_all(grant)
        return {
            "state": "open",
            "version": __version__,
            "systems": shown_systems,
            "simulated": announced_scenario(bus) is not None,
            "has_network": config.ssr is None or config.ssr.use != "corrections",
            "sees_products": products,
            "sees_all_rovers": grant.has("rovers"),
            "readiness": find_readiness(config, bus, grant),
            "corrections_age_s": corrections_age_s(bus) if products else None,
            "satellites": newest_satellites(bus) if products else None,
            "coverage": _coverage(bus) if products else None,
            "has_tokens": bool(config.api.tokens),
            "edits_streams": is_admin and bool(config.api.tokens),
            "warnings": [
                *receiver_warnings("station", all_stations),
                *receiver_warnings("rover", all_rovers),
            ],
            "frame_suggestion": None if config.station_frame else frame_suggestion(all_stations),
            "clients": caster_clients(bus) if config.caster and is_admin else None,
            "stations": all_stations,
            "rovers": [each | {"place": _place(bus, each["id"])} for each in all_rovers],
        }

    @router.get("/overview", response_model=Overview)
    def overview(grant: Granted) -> Any:
        """Describe the service as far as the token's scopes reach."""
        if grant is NOBODY:
            return {"state": "needs_token"}
        try:
            return describe(grant)
        except redis.RedisError:
            return {"state": "no_redis"}

    @router.get("/earlier/{rover}")
    def earlier(rover: str, grant: Granted) -> list[dict[str, object]]:
        """Give the rover's positions from before the service's restart, oldest first."""
        if not grant.sees(rover):
            raise HTTPException(403, "the token lacks this rover's scope")
        return [json_fields(each) for each in earlier_track(bus, rover)]

    @router.get("/truth/{rover}")
    def truth(rover: str, grant: Granted, first: str, last: str) -> dict[str, list[float]]:
        """Give the simulator's positions in metres, by time. Only the demo has them."""
        if not grant.sees(rover):
            raise HTTPException(403, "the token lacks this rover's scope")
        scenario = announced_scenario(bus)
        if scenario is None or rover not in (simulation := simulation_of(scenario)).rovers:
            raise HTTPException(404, "there is no simulated rover with this id")
        times = range(from_iso(first), from_iso(last) + 1, scenario.interval)
        return {
            to_iso(time): simulation.true_position(rover, time).round(4).tolist()
            for time in times[:_MOST_TRUE_POSITIONS]
            if scenario.start <= time < scenario.end
        }

    return router
