"""This module feeds the virtual bases and the relays from Redis, and names their mountpoints."""

import asyncio
import logging
import math
import time as clock
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import redis

from narrowlane.config.caster import CasterConfig
from narrowlane.formats.rtcm import msm4
from narrowlane.formats.rtcm.tables import MSM_BASE
from narrowlane.gnss.frames import to_geodetic
from narrowlane.gnss.observations import Epoch, Triple
from narrowlane.gnss.products import Products
from narrowlane.gnss.systems import CONSTELLATIONS, GLONASS
from narrowlane.live.bus.health import HEARTBEAT_S, running_processes
from narrowlane.live.bus.registry import Registry
from narrowlane.live.bus.streams import Reader
from narrowlane.live.bus.topics import CORRECTIONS, EpochCorrections, epochs_of
from narrowlane.live.process import Process
from narrowlane.live.roles.outputs.bases.clients import WaitingClients
from narrowlane.live.roles.outputs.bases.relays import Relays, stations_of
from narrowlane.live.roles.outputs.bases.virtual import VirtualBases
from narrowlane.transport.caster import Caster, Listener
from narrowlane.transport.ntrip_protocol import MOUNTPOINT_NAME, Mountpoint

log = logging.getLogger(__name__)

_BATCH = 32
_IDLE_WAIT_S, _BUSY_WAIT_S, _RENEWING_S = 0.1, 0.001, 0.02
_RELAYED_MSM = 7

Clients = dict[str, list[Listener]]
Pieces = list[tuple[Listener, bytes]]


class BaseStreams:
    """This serves the mountpoints of observations, which are offered while there are stations."""

    def __init__(
        self, process: Process, config: CasterConfig, products: Callable[[], Products]
    ) -> None:
        self._process, self._config, self._products = process, config.bases, products
        self._other_names = {each.name for each in config.mountpoints}
        self._waiting, frame = WaitingClients(), process.config.output_frame()
        self._used_products = products()
        self._virtual = VirtualBases(config.bases, self._used_products, frame, self._waiting)
        self._relays = Relays(frame, self._waiting)
        self._registry = Registry(process.config, process.bus, "station")
        self._reader, self._followed = Reader(process.bus, _BATCH), dict[str, str]()
        self._reader.follow(CORRECTIONS, process.started_s)
        self._refreshed_s, self._is_busy = -math.inf, False
        self._refresh()
        self._offered: dict[str, Mountpoint] = {}

    def offer(self, caster: Caster) -> None:
        """Bring the caster's mountpoints up to date."""
        if (entries := self._entries) is not self._offered:
            for name in self._offered.keys() - entries.keys():
                caster.withdraw(name)
            for entry in entries.values():
                caster.offer(entry)
            self._offered = entries

    async def serve(self, caster: Caster) -> None:
        """Send the streams until cancelled. All numerical work is done in a thread."""
        while True:
            self.offer(caster)
            clients = {name: caster.listeners(name) for name in self._offered}
            try:
                pieces = await asyncio.to_thread(self._step, clients)
            except redis.RedisError:
                self._process.warn("caster redis", "the caster waits for Redis")
                await asyncio.sleep(HEARTBEAT_S)
                continue
            for client, data in pieces:
                caster.send(client, data)

    def _step(self, clients: Clients) -> Pieces:
        """Give one virtual epoch if any is ready, or else read on and do what can wait."""
        if (encoded := self._virtual.encode_next()) is not None:
            return list(encoded.items())
        self._is_busy = self._virtual.renew_some(_RENEWING_S)
        present = {client for listed in clients.values() for client in listed}
        if clock.monotonic() - self._refreshed_s >= HEARTBEAT_S:
            self._refresh()
        self._virtual.place(clients.pop(self._config.virtual, []))
        nearest = clients.pop(self._config.nearest, [])
        self._relays.assign(clients, nearest)
        self._follow(self._virtual.masters() | self._relays.wanted())
        return [*self._waiting.messages(present).items(), *self._read()]

    def _read(self) -> Pieces:
        pieces: Pieces = []
        for entry in self._reader.read(_BUSY_WAIT_S if self._is_busy else _IDLE_WAIT_S):
            match entry.message:
                case EpochCorrections(corrections=corrections) if corrections:
                    self._virtual.take_corrections(corrections)
                    self._relays.orbit_frame = corrections.ephemeris.frame
                case Epoch() as epoch:
                    name = self._followed[entry.topic.name]
                    self._virtual.take_station_epoch(name, epoch.time)
                    pieces += self._relays.encode(name, epoch).items()
        return pieces

    def _follow(self, stations: set[str]) -> None:
        for name in stations.difference(self._followed.values()):
            topic = epochs_of("station", name)
            self._reader.follow(topic, self._process.bus.now_s())
            self._followed[topic.name] = name
        for name in set(self._followed.values()) - stations:
            topic = epochs_of("station", name)
            self._reader.leave(topic)
            del self._followed[topic.name]

    def _refresh(self) -> None:
        process, self._refreshed_s = self._process, clock.monotonic()
        listed = {name: each.subscription for name, each in self._registry.current().items()}
        self._relays.renew(stations_of(listed, running_processes(process.bus) if listed else []))
        self._entries = {entry.name: entry for entry in self._mountpoints()}
        if (products := self._products()) is not self._used_products:
            self._used_products = products
            self._virtual.use(products)
        for notice in (*self._virtual.notices.take(), *self._relays.notices.take()):
            log.warning(f"caster: {notice}")
        if warning := self._waiting.warning():
            process.health.warnings["caster clients"] = warning
        else:
            process.health.warnings.pop("caster clients", None)

    def _mountpoints(self) -> list[Mountpoint]:
        config, stations = self._config, self._relays.stations

        def entry(name: str, description: str, places_m: list[Triple | None]) -> Mountpoint:
            is_virtual = name == config.virtual
            systems = self._process.config.systems
            if is_virtual:
                systems = systems.replace(GLONASS.letter, "")
            words = "+".join(CONSTELLATIONS[letter].sourcetable_names[0] for letter in systems)
            level = msm4.LEVEL if is_virtual else _RELAYED_MSM
            numbers = [1006, 1008, 1013, *[1032] * is_virtual, 1033]
            numbers += [MSM_BASE[letter] + level for letter in systems]
            return Mountpoint(
                name,
                ",".join(map(str, numbers)),
                *_centre_deg([each for each in places_m if each]),
                description,
                is_network=is_virtual,
                has_phases=True,
                systems=words,
            )

        everyone = [each.position_m for each in stations.values()]
        shared = {config.virtual: "Virtual reference station", config.nearest: "Nearest station"}
        entries = [
            replace(entry(name, description, everyone), wants_gga=True)
            for name, description in shared.items()
            if stations and name and name not in self._other_names
        ]
        for name, station in stations.items() if config.stations else ():
            if MOUNTPOINT_NAME.fullmatch(name) and name not in self._other_names | shared.keys():
                entries.append(entry(name, name, [station.position_m]))
            else:
                self._relays.notices.add(f"station {name} cannot be relayed under that name")
        return entries


def _centre_deg(places_m: list[Triple]) -> tuple[float, float]:
    if not places_m:
        return 0.0, 0.0
    latitude_rad, longitude_rad, _ = to_geodetic(np.mean(places_m, axis=0))
    return math.degrees(latitude_rad), math.degrees(longitude_rad)
