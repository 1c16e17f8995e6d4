"""In the ingest role, an event loop holds the connections, and one thread decodes their data.

That thread takes the pieces in the order of their arrival, so under a backlog the stations'
epochs of one time still reach Redis together.
"""

import asyncio
import logging
import threading
import time
from collections import deque
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import aclosing, suppress
from datetime import datetime
from functools import partial
from typing import get_args

import numpy as np
import redis

from narrowlane.config.receivers import ReceiverKind, Subscription
from narrowlane.formats.raw.decoder import ReceiverDecoder
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.gnss.observations import Epoch, Site, Triple
from narrowlane.gnss.signals import signal_id
from narrowlane.gnss.systems import CORE_SYSTEMS
from narrowlane.gnss.time import FOREVER, HOUR, MINUTE, from_datetime, to_iso
from narrowlane.live.bus.ephemerides import share_ephemerides
from narrowlane.live.bus.health import HEARTBEAT_S, StreamHealth
from narrowlane.live.bus.pushed import PushedSource
from narrowlane.live.bus.registry import Registered, RestoringRegistry
from narrowlane.live.bus.retrying_client import TRANSIENT_ERRORS
from narrowlane.live.bus.topics import solutions_of
from narrowlane.live.process import Process
from narrowlane.live.roles.decoder_thread import DecoderThread
from narrowlane.live.roles.epoch_publishing import publish_epoch
from narrowlane.transport.addresses import PushAddress
from narrowlane.transport.clock import wall_clock
from narrowlane.transport.ntrip_client import StreamState
from narrowlane.transport.sources import ByteSource, source_at

log = logging.getLogger(__name__)

_PIECES_QUEUED = 1024
"""Each stream may queue this many pieces. Beyond that, its socket is not read."""
_MANY_STREAMS = 32
_LONGEST_REPEAT = 10 * MINUTE
"""A stream that goes back further has started over, or has corrected a wrong time."""


class _Stream:
    def __init__(self, subscription: Subscription, process: Process) -> None:
        self.subscription, self._process = subscription, process
        self.name, self.health = f"{subscription.kind} {subscription.id}", StreamHealth()
        self._position_m: Triple | None = subscription.position_m
        self._decoder, self._newest = self._new_decoder(), -FOREVER
        self._client = self._open_source()

    def _open_source(self) -> ByteSource:
        address = self.subscription.address(self._process.config.ca_file)
        if isinstance(address, PushAddress):
            return PushedSource(self._process, address.mountpoint)
        sends_gga = self.subscription.send_gga
        return source_at(address, (lambda: self._position_m) if sends_gga else None)

    async def follow(self, decoding: DecoderThread) -> None:
        queued, ended = deque[asyncio.Future[None]](), threading.Event()
        try:
            async with aclosing(aiter(self._client)) as pieces:
                async for data in pieces:
                    queued.append(decoding.add(partial(self._take_unless, ended, data)))
                    while queued and (queued[0].done() or len(queued) > _PIECES_QUEUED):
                        await asyncio.shield(queued.popleft())
        finally:
            ended.set()

    def _take_unless(self, ended: threading.Event, data: bytes) -> None:
        if not ended.is_set():
            self._take(data)

    def refresh(self) -> None:
        """Bring the health and the GGA position up to date."""
        health, connection = self.health, self._client.health
        health.connected = connection.state in (StreamState.CONNECTED, StreamState.STREAMING)
        health.error, health.connections = connection.last_error, connection.connects
        health.bytes = connection.bytes_received
        if self.subscription.send_gga and self.subscription.kind == "rover":
            for solution in self._process.bus.newest(solutions_of(self.subscription.id)):
                self._position_m = tuple(solution.position_m.tolist())

    def _new_decoder(self) -> ReceiverDecoder:
        date = self._process.config.date
        noon = (
            from_datetime(datetime(date.year, date.month, date.day)) + 12 * HOUR if date else None
        )
        # Relays pass on the core systems whichever the network uses.
        systems = CORE_SYSTEMS + self._process.config.systems
        return ReceiverDecoder(StreamDecoder(noon, wall_clock, self.subscription.id, systems))

    def _take(self, data: bytes) -> None:
        try:
            for epoch in self._decoder.feed(data):
                self._pass_on(epoch)
            with suppress(*TRANSIENT_ERRORS):  # They are offered again within a minute.
                share_ephemerides(self._process.bus, self._decoder.rtcm)
        except redis.RedisError:
            raise
        except Exception:
            log.exception(f"{self.name}: its decoder failed, and is restarted")
            self._decoder = self._new_decoder()
        counters = self._decoder.counters
        bad_frames = counters.crc_errors + counters.malformed.total() + counters.late_messages
        if bad_frames > self.health.bad_frames:
            self._process.warn(
                f"frames {self.name}", f"{self.name}: {bad_frames} bad frames so far"
            )
        self.health.bad_frames = bad_frames
        for notice in self._decoder.notices.take():
            log.warning(f"{self.name}: {notice}")

    def _pass_on(self, epoch: Epoch) -> None:
        health = self.health
        if 0 <= self._newest - epoch.time <= _LONGEST_REPEAT:
            health.repeated_epochs += 1
            self._process.warn(
                f"repeat {self.name}",
                f"{self.name}: {to_iso(epoch.time)} repeats or precedes an earlier epoch, and is "
                f"skipped ({health.repeated_epochs} so far)",
            )
            return
        publish_epoch(self._process.bus, self.subscription.kind, self.subscription.id, epoch)
        self._newest, health.epochs = epoch.time, health.epochs + 1
        health.last_epoch, health.last_arrival_s = to_iso(epoch.time), round(time.time(), 3)


class _Ingest:
    def __init__(self, process: Process, decoding: Executor) -> None:
        self._process, self._decoding = process, DecoderThread(decoding, process.bus)
        self._registries = [RestoringRegistry(process, kind) for kind in get_args(ReceiverKind)]
        self._streams: dict[Registered, tuple[_Stream, asyncio.Task[None]]] = {}

    async def run(self) -> None:
        """A stream's task ends only with a fault of the whole role."""
        process = self._process
        while not process.stopping.is_set():
            with suppress(*TRANSIENT_ERRORS):  # The decoding thread waits for Redis, and says so.
                self._follow(await asyncio.to_thread(self._wanted_receivers))
                if not process.health.ready:
                    await asyncio.to_thread(process.declare_ready)
            await asyncio.to_thread(process.stopping.wait, HEARTBEAT_S)
            for _, task in self._streams.values():
                if task.done():
                    task.result()

    def _wanted_receivers(self) -> list[Registered]:
        for stream, _ in self._streams.values():
            stream.refresh()
        return [
            entry
            for registry in self._registries
            for name, entry in registry.current().items()
            if self._process.shard.owns(name)
        ]

    def _follow(self, wanted: list[Registered]) -> None:
        shown = self._process.health.streams
        self._decoding.gathering = len(wanted) > _MANY_STREAMS
        for entry in self._streams.keys() - wanted:
            stream, task = self._streams.pop(entry)
            task.cancel()
            del shown[stream.name]
        for entry in wanted:
            if entry not in self._streams:
                stream = _Stream(entry.subscription, self._process)
                self._streams[entry] = stream, asyncio.create_task(stream.follow(self._decoding))
                shown[stream.name] = stream.health


def _compile_kernels() -> None:
    """Decode one made-up epoch, so that no real one waits for the compiler."""
    satellites, signals, no = np.array([1]), np.array([signal_id("1C")]), np.array([False])
    values = np.array([[2e7], [1e8], [40.0]])
    epoch = Epoch(
        wall_clock(), Site(), satellites, signals, values[0], values[1], values[2], no, no
    )
    StreamDecoder().feed(StreamEncoder().encode(epoch))


def run_ingest(process: Process) -> None:
    _compile_kernels()
    retry_until = process.bus.redis.retry_until
    with ThreadPoolExecutor(1, "decoding", retry_until, (process.stopping,)) as decoding:
        asyncio.run(_Ingest(process, decoding).run())
