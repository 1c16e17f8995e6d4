"""This module samples a receiver's stream, and says whether the service can use it."""

import asyncio
import math
import time as clock
from collections.abc import Callable, Iterator
from contextlib import aclosing, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from narrowlane.config.receivers import Subscription
from narrowlane.config.root import Config
from narrowlane.formats.raw.decoder import ReceiverDecoder
from narrowlane.formats.raw.framing import Protocol
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.formats.rtcm.msm import MSM_TYPES
from narrowlane.formats.rtcm.weeks import leap_seconds
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.observations import Epoch
from narrowlane.gnss.products import Products
from narrowlane.gnss.satellites import Satellite, is_processed, system_index
from narrowlane.gnss.systems import (
    CONSTELLATIONS,
    PER_SYSTEM,
    SYSTEMS,
)
from narrowlane.gnss.time import SECOND, GpsTime, from_datetime, to_iso
from narrowlane.live.setup.contributions import contributes, describe_contribution, unpaired_systems
from narrowlane.live.setup.results import CheckResult, Verdict
from narrowlane.models.site.receiver_antenna import ReceiverAntenna
from narrowlane.receiver.signal_selection import USABLE_COLUMN
from narrowlane.transport.clock import wall_clock
from narrowlane.transport.sources import ByteSource, source_at

_RECORDING_S = 3600.0
_POLL_S = 0.1
_RETRY_WAIT_S = 2.5
"""After an error, the client gets this long to try the other version of NTRIP."""
_FAR_M = 10.0


@dataclass
class StreamSample:
    """This collects what a stream has sent during a short test."""

    decoder: ReceiverDecoder
    error: str | None = None
    size: int = 0
    time: GpsTime | None = None
    latency_s: float = math.inf
    """This is the least latency of its epochs."""
    tracked: dict[Satellite, set[int]] = field(default_factory=dict)
    """These band columns of each satellite have both code and phase."""

    @property
    def bands(self) -> set[tuple[int, int]]:
        """Give the tracked bands by system and column."""
        return {
            (each // PER_SYSTEM, band) for each, bands in self.tracked.items() for band in bands
        }

    def take(self, data: bytes) -> None:
        arrived, self.size = wall_clock(), self.size + len(data)
        for epoch in self.decoder.feed(data):
            latency_s = (arrived - epoch.time) / SECOND + leap_seconds(arrived)
            self.time, self.latency_s = epoch.time, min(self.latency_s, latency_s)
            for satellite, band in _bands_of(epoch):
                self.tracked.setdefault(satellite, set()).add(band)


def _bands_of(epoch: Epoch) -> set[tuple[int, int]]:
    whole = np.isfinite(epoch.code_m + epoch.phase_cycles) & is_processed(epoch.satellites)
    satellites = epoch.satellites[whole]
    columns = USABLE_COLUMN[system_index(satellites), epoch.signals[whole]]
    return {
        pair for pair in zip(satellites.tolist(), columns.tolist(), strict=True) if pair[1] >= 0
    }


def _noon_of(config: Config) -> GpsTime | None:
    date = config.date
    return from_datetime(datetime(date.year, date.month, date.day, 12)) if date else None


async def sample_stream(
    connect: Callable[[], ByteSource],
    config: Config,
    wait_s: float,
    is_enough: Callable[[StreamSample, bytes], bool],
) -> StreamSample:
    """Read a stream until it fails, times out or satisfies `is_enough`, which sees each piece."""
    sample = StreamSample(ReceiverDecoder(StreamDecoder(_noon_of(config), wall_clock)))
    try:
        source = connect()
    except InputError as error:
        return replace(sample, error=str(error))

    async def follow() -> None:
        async with aclosing(aiter(source)) as pieces:
            async for data in pieces:
                sample.take(data)
                if is_enough(sample, data):
                    return
                await asyncio.sleep(0)

    following, end_s = asyncio.create_task(follow()), clock.monotonic() + wait_s
    failed_s = math.inf
    while not following.done() and clock.monotonic() < min(end_s, failed_s + _RETRY_WAIT_S):
        await asyncio.wait([following], timeout=_POLL_S)
        is_down = source.health.last_error and source.health.state not in ("connected", "streaming")
        failed_s = min(failed_s, clock.monotonic()) if is_down else math.inf
    sample.error = source.health.last_error
    following.cancel()
    with suppress(asyncio.CancelledError):
        await following
    return sample


async def sample_receiver(
    receiver: Subscription, config: Config, wait_s: float, has_orbits: asyncio.Event
) -> StreamSample:
    """Read two epochs, since the first may be partial, and wait for the antenna's name.

    A station is also heard until `has_orbits` is set, which its own ephemerides do too.
    """

    def is_enough(sample: StreamSample, _: bytes) -> bool:
        if sample.decoder.rtcm.ephemerides:
            has_orbits.set()
        if receiver.kind == "station" and not has_orbits.is_set():
            return False
        has_antenna = bool(receiver.antenna or sample.decoder.site.antenna)
        never_names_it = sample.decoder.protocol is Protocol.UBX
        return (has_antenna or never_names_it) and sample.decoder.counters.epochs >= 2

    def connect() -> ByteSource:
        position_m = (lambda: receiver.position_m) if receiver.send_gga else None
        return source_at(receiver.address(config.ca_file), position_m)

    return await sample_stream(connect, config, wait_s, is_enough)


def describe_missing_data(sample: StreamSample, wanted: str) -> str:
    if sample.error and not sample.size:
        hint = "; check user and the password" if "login" in sample.error else ""
        return sample.error + hint
    if not sample.size:
        return "no data came in time; is the sender on, or does it wait for a position (send_gga)?"
    if numbers := sorted(sample.decoder.counters.frames):
        return f"no {wanted} among its messages {', '.join(map(str, numbers[:20]))}"
    return f"its {sample.size} bytes are not RTCM 3; set the sender to give RTCM 3 {wanted}"


def is_usable(receiver: Subscription, sample: StreamSample, config: Config) -> bool:
    if receiver.kind == "station":
        return contributes(sample.tracked, config.systems)
    return _has_two_bands(sample, config)


def _has_two_bands(sample: StreamSample, config: Config) -> bool:
    systems = [SYSTEMS[system] for system, _ in sample.bands]
    return any(systems.count(letter) >= 2 for letter in config.systems)


def check_stream(
    receiver: Subscription, sample: StreamSample, config: Config, products: Products
) -> list[CheckResult]:
    subject = f"{receiver.kind} {receiver.id}"
    if sample.time is None:
        reason = sample.decoder.why_no_epochs() or describe_missing_data(sample, "MSM4 to MSM7")
        return [CheckResult(Verdict.WARNING, subject, reason)]
    site = sample.decoder.site
    antenna, notices = receiver.antenna or site.antenna, Notices()
    ReceiverAntenna(replace(site, name="", antenna=antenna), products.antennas, notices)
    faults = [
        f"{notice.partition(': ')[2]}; set `antenna` to its IGS name" for notice in notices.take()
    ]
    faults += _signal_faults(receiver, sample, config)
    facts = [*_band_names(sample), _timing(sample), f"antenna {antenna or 'unnamed'}"]
    if receiver.kind == "station":
        facts.append(_coordinates(receiver, sample, config, products, faults))
        facts.append(describe_contribution(sample.tracked, config.systems))
        faults += unpaired_systems(sample.tracked, config.systems)
    verdict = Verdict.OK if is_usable(receiver, sample, config) else Verdict.WARNING
    summary = CheckResult(verdict, subject, "; ".join(facts))
    return [summary, *(CheckResult(Verdict.WARNING, subject, fault) for fault in faults)]


def _band_names(sample: StreamSample) -> Iterator[str]:
    for letter, system in CONSTELLATIONS.items():
        names = [
            b.name
            for column, b in enumerate(system.bands)
            if (system.index, column) in sample.bands
        ]
        if names:
            yield f"{letter} {'+'.join(names)}"


def _timing(sample: StreamSample) -> str:
    if abs(sample.latency_s) > _RECORDING_S:
        return f"a recording, at {to_iso(sample.time or 0)}"
    return f"latency {sample.latency_s:.1f} s"


def _signal_faults(receiver: Subscription, sample: StreamSample, config: Config) -> Iterator[str]:
    counters = sample.decoder.counters
    if not _has_two_bands(sample, config):
        yield f"no system of {config.systems} has two frequencies; use another stream"
    elif sample.decoder.protocol is Protocol.RTCM and not counters.frames.keys() & MSM_TYPES.keys():
        yield "it sends only the old messages, with GPS L1 and L2; switch it to MSM"
    if counters.crc_errors:
        yield f"{counters.crc_errors} frames were damaged; check the link"
    limit_s = config.timing.station_deadline_s
    if receiver.kind == "station" and limit_s < sample.latency_s < _RECORDING_S:
        yield (
            f"its data are over {limit_s:g} s old, so it may miss the epochs; check this host's "
            "clock, or raise timing.station_deadline_s"
        )
    if -_RECORDING_S < sample.latency_s < -1:
        yield "its data come before their time; check this host's clock"


def _coordinates(
    station: Subscription,
    sample: StreamSample,
    config: Config,
    products: Products,
    faults: list[str],
) -> str:
    code, own_m = station.id.upper(), sample.decoder.site.position_m
    listed = products.coordinates.get(code) or products.coordinates.get(code[:4])
    given_m = station.position_m or (listed.position_m.tolist() if listed else None)
    if given_m is None and own_m and config.station_frame:
        return "coordinates from its stream"
    if given_m is None:
        return "no coordinates, so it is surveyed first"
    if own_m and (offset_m := math.dist(given_m, own_m)) > _FAR_M:
        faults.append(
            f"its coordinates are {offset_m:.0f} m from the position in its stream; check "
            "position_m, or that its id is not another station's code in the SINEX file"
        )
    return "coordinates given" if station.position_m else "coordinates from SINEX"
