"""This module runs the output role's caster, which serves corrections and base stations,
uploads corrections and accepts pushed RTCM.
"""

import asyncio
import logging
import math
from collections.abc import Callable
from contextlib import AsyncExitStack, aclosing, suppress

import redis

from narrowlane.config.caster import CasterConfig, MountpointConfig
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.gnss.choices import OrbitPoint, SsrFormat
from narrowlane.gnss.frames import Geodetic, to_earth_fixed
from narrowlane.gnss.observations import Triple
from narrowlane.gnss.products import Products
from narrowlane.gnss.systems import CONSTELLATIONS
from narrowlane.live.bus.ephemerides import configured_time, share_ephemerides
from narrowlane.live.bus.health import HEARTBEAT_S
from narrowlane.live.bus.pushed import PushedSink
from narrowlane.live.process import Process
from narrowlane.live.roles.outputs.bases.streams import BaseStreams
from narrowlane.live.roles.outputs.ssr_encoding import Encoded, SsrEncoding
from narrowlane.live.roles.product_supply import ProductSupply
from narrowlane.transport.caster import Caster, CasterSettings, Listener
from narrowlane.transport.caster_logins import server_tls
from narrowlane.transport.clock import wall_clock
from narrowlane.transport.ntrip_client import ConnectionHealth, NtripClient, StreamState
from narrowlane.transport.ntrip_protocol import Mountpoint
from narrowlane.transport.uploads import Upload

log = logging.getLogger(__name__)

_BUFFER_BYTES = 1 << 18
"""This holds minutes of a stream. Older corrections are of no use to a rover."""
_MOST_UNAUTHENTICATED = 64
_COUNTS = ("dropped_clients", "refused_requests", "sent_bytes", "pushed_bytes")
_IGS_SSR_MESSAGE = 4076
_RTCM_SSR_OFFSETS = (1, 2, 3, 4)
"""Clocks, code biases, orbits with clocks, and URA follow a system's orbit message."""
_POINTS = {OrbitPoint.ANTENNA: "antenna phase centre", OrbitPoint.CENTRE_OF_MASS: "centre of mass"}


def start_caster(process: Process) -> list[Callable[[], None]]:
    if process.config.caster is None:
        return []
    service = _CasterJob(process, process.config.caster)
    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    try:
        runner.run(service.open())
    except BaseException:
        runner.close()
        raise

    def job() -> None:
        with runner:
            runner.run(service.run())

    return [job]


class _CasterJob:
    def __init__(self, process: Process, config: CasterConfig) -> None:
        self._process, self._config, ca_file = process, config, process.config.ca_file
        settings = CasterSettings(
            _BUFFER_BYTES,
            drain_timeout_s=0.5,
            most_connections=config.most_connections,
            most_unauthenticated=_MOST_UNAUTHENTICATED,
        )
        tls = server_tls(config.certificate, config.key) if config.certificate else None
        users = [each.read_login(f"the caster's user {each.user}") for each in config.users]
        self._caster = Caster(config.host, config.port, settings, tls, users)
        self._redis, self._stack = process.bus.async_client(), AsyncExitStack()
        for mountpoint in config.mountpoints:
            self._caster.offer(_sourcetable_entry(mountpoint, process.config.systems))
        for each in config.pushers:
            login = each.read_login(f"the caster's pusher {each.name}")
            sink = PushedSink(process, self._redis, each.name)
            self._caster.accept_pushes(each.name, login, sink)
        self._uploads = [
            (each.mountpoint, Upload(each.address("caster.uploads", ca_file), each.ntrip_version))
            for each in config.uploads
        ]
        self._ephemerides = config.ephemerides and NtripClient(
            config.ephemerides.address("caster.ephemerides", ca_file)
        )
        self._encoding = SsrEncoding(process, config) if config.mountpoints else None
        self._bases = None
        if config.serves_bases:
            products = self._encoding.products if self._encoding else _own_products(process)
            self._bases = BaseStreams(process, config, products)
            self._bases.offer(self._caster)
        self._latest: dict[str, tuple[Encoded, set[Listener]]] = {}
        """Each mountpoint has its last epoch, and the clients that got it for their position."""

    async def open(self) -> None:
        self._stack.push_async_callback(self._redis.aclose)
        await self._stack.enter_async_context(self._caster)
        self._process.health.addresses["caster"] = self._caster.url
        self._show()
        log.info(f"the caster listens on {self._caster.url}")

    async def run(self) -> None:
        """A task ends only with a fault, which ends the role."""
        work = [upload.run() for _, upload in self._uploads]
        work += [self._send(self._encoding)] if self._encoding else []
        work += [self._bases.serve(self._caster)] if self._bases else []
        work += [self._relay(self._ephemerides)] if self._ephemerides else []
        async with self._stack:
            tasks = [asyncio.create_task(each) for each in work]
            try:
                while not self._process.stopping.is_set():
                    await asyncio.sleep(HEARTBEAT_S / 2)
                    self._show()
                    for task in filter(asyncio.Task.done, tasks):
                        task.result()
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _send(self, encoding: SsrEncoding) -> None:
        while True:
            try:
                encoded = await asyncio.to_thread(encoding.read)
            except redis.RedisError:
                self._process.warn("caster redis", "the caster waits for Redis")
                await asyncio.sleep(HEARTBEAT_S)
                continue
            for epoch in encoded:
                for each in self._config.mountpoints:
                    if (each.format, each.orbit_point) == epoch.variant:
                        await self._publish(each, epoch)
            await self._serve_new_positions()

    async def _publish(self, mountpoint: MountpointConfig, epoch: Encoded) -> None:
        """Send each client the epoch for its position, and the others the whole of it."""
        places = self._positions(mountpoint.name)

        def encode() -> tuple[bytes, dict[Listener, bytes]]:
            own = {listener: epoch.for_rover(place_m) for listener, place_m in places.items()}
            return epoch.atmosphere_for(_centre_m(mountpoint)), own

        atmosphere, own = await asyncio.to_thread(encode)
        data, greeting = atmosphere + epoch.data, atmosphere + epoch.greeting
        self._caster.publish(mountpoint.name, data, greeting, own)
        self._latest[mountpoint.name] = epoch, set(own)
        for name, upload in self._uploads:
            if name == mountpoint.name:
                upload.publish(data, greeting)
                self._show_lack_of_centre(mountpoint, epoch, atmosphere)

    async def _serve_new_positions(self) -> None:
        """Send the last atmosphere at a client's first GGA, so that it need not await the next."""
        for name, (epoch, served) in self._latest.items():
            for listener, place_m in self._positions(name).items():
                if listener not in served:
                    served.add(listener)
                    if data := await asyncio.to_thread(epoch.atmosphere_for, place_m):
                        self._caster.send(listener, data)

    def _positions(self, mountpoint: str) -> dict[Listener, Triple]:
        listeners = self._caster.listeners(mountpoint)
        return {each: place_m for each in listeners if (place_m := each.position_m)}

    def _show_lack_of_centre(
        self, mountpoint: MountpointConfig, epoch: Encoded, atmosphere: bytes
    ) -> None:
        subject, warnings = f"atmosphere {mountpoint.name}", self._process.health.warnings
        is_wanted = epoch.nearby and self._config.atmosphere_kbit_s and not mountpoint.centre_deg
        if is_wanted and not atmosphere:
            warnings[subject] = (
                f"{mountpoint.name} is uploaded without the regional atmosphere, which is too "
                "large to send whole; give the mountpoint a centre_deg"
            )
        else:
            warnings.pop(subject, None)

    async def _relay(self, client: NtripClient) -> None:
        decoder = StreamDecoder(configured_time(self._process.config), wall_clock)

        def take(data: bytes) -> None:
            decoder.feed(data)
            for notice in decoder.notices.take():
                log.warning(f"{client.address}: {notice}")
            with suppress(redis.RedisError):  # They are offered again within a minute.
                share_ephemerides(self._process.bus, decoder)

        async with aclosing(aiter(client)) as pieces:
            async for data in pieces:
                await asyncio.to_thread(take, data)

    def _show(self) -> None:
        caster, gauges = self._caster, self._process.health.gauges
        uploading = [each.health.state == StreamState.STREAMING for _, each in self._uploads]
        gauges.update({f"caster_{name}": caster.counts[name] for name in _COUNTS})
        gauges["caster_clients"] = caster.client_count
        self._process.health.caster_clients = caster.client_health()
        gauges["caster_pushers"] = caster.pusher_count
        gauges["caster_uploads"] = sum(uploading)
        for _, upload in self._uploads:
            self._show_link(f"upload to {upload.address}", upload.health)
        if self._ephemerides:
            self._show_link(
                f"ephemerides from {self._ephemerides.address}", self._ephemerides.health
            )

    def _show_link(self, subject: str, link: ConnectionHealth) -> None:
        warnings = self._process.health.warnings
        if link.last_error and link.state != StreamState.STREAMING:
            warnings[subject] = f"{subject}: {link.last_error}"
        else:
            warnings.pop(subject, None)


def _own_products(process: Process) -> Callable[[], Products]:
    supply = ProductSupply(process)
    held = [supply.read()]

    def current() -> Products:
        held[0] = supply.read() if supply.is_renewed() else held[0]
        return held[0]

    return current


def _centre_m(mountpoint: MountpointConfig) -> Triple | None:
    if mountpoint.centre_deg is None:
        return None
    latitude_rad, longitude_rad = map(math.radians, mountpoint.centre_deg)
    x_m, y_m, z_m = to_earth_fixed(Geodetic(latitude_rad, longitude_rad, 0.0)).tolist()
    return x_m, y_m, z_m


def _sourcetable_entry(mountpoint: MountpointConfig, systems: str) -> Mountpoint:
    description = f"{mountpoint.format.upper()}-SSR at the {_POINTS[mountpoint.orbit_point]}"
    return Mountpoint(
        mountpoint.name,
        _message_numbers(mountpoint.format, systems),
        *(mountpoint.centre_deg or (0.0, 0.0)),
        description=description,
        is_network=True,
    )


def _message_numbers(ssr_format: SsrFormat, letters: str) -> str:
    """List a mountpoint's messages for the sourcetable."""
    systems = [CONSTELLATIONS[letter] for letter in letters]
    numbers = {system.navigation.rtcm_message for system in systems}
    if ssr_format == SsrFormat.IGS:
        numbers.add(_IGS_SSR_MESSAGE)
    else:
        for system in systems:
            numbers |= {system.ssr.rtcm_orbit_message + offset for offset in _RTCM_SSR_OFFSETS}
            numbers.add(system.ssr.rtcm_phase_bias_message)
    return ",".join(map(str, sorted(numbers)))
