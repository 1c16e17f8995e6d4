"""This module tries everything that a configuration names, at the same time."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from statistics import median_low

from narrowlane.config.base import Login
from narrowlane.config.receivers import Subscription
from narrowlane.config.root import Config
from narrowlane.downloads.updater import sources_of
from narrowlane.downloads.verify import ProductKind
from narrowlane.gnss.choices import Atmosphere
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import Products
from narrowlane.live.setup.contributions import check_pairs
from narrowlane.live.setup.frame_checks import check_frames
from narrowlane.live.setup.host_checks import check_ports, check_redis, check_state
from narrowlane.live.setup.link_checks import check_links
from narrowlane.live.setup.product_checks import (
    check_products,
    check_products_offline,
    gather_products,
)
from narrowlane.live.setup.results import CheckResult, Verdict
from narrowlane.live.setup.station_selection import FEWEST_STATIONS
from narrowlane.live.setup.stream_checks import (
    StreamSample,
    check_stream,
    is_usable,
    sample_receiver,
)
from narrowlane.transport.addresses import PushAddress, parse_source
from narrowlane.transport.clock import wall_clock

_QUIET_LOGS = ("narrowlane.live", "narrowlane.downloads", "narrowlane.transport")


def check_config(config: Config, wait_s: float, offline: bool = False) -> list[CheckResult]:
    """Run all checks. The parts that are tried do not log, since the results say it all."""
    levels = {log: log.level for log in map(logging.getLogger, _QUIET_LOGS)}
    for log in levels:
        log.setLevel(logging.ERROR)
    try:
        return _check_offline(config) if offline else asyncio.run(_check(config, wait_s))
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _check_offline(config: Config) -> list[CheckResult]:
    """Check what needs no connection. Ports are left alone, since the service may be running."""
    results = list(_check_passwords(config))
    results += [check_state(config.state)] if config.state else []
    results += check_products_offline(config)
    results += check_frames(config, Products(), {}, wall_clock())
    everyone: list[Subscription] = [*config.stations, *config.rovers]
    return results + [result for each in everyone for result in _check_pushed(each, config)]


async def _check(config: Config, wait_s: float) -> list[CheckResult]:
    everyone: list[Subscription] = [*config.stations, *config.rovers]
    receivers = [each for each in everyone if each.scheme != "push"]
    results = [*_check_passwords(config), *check_ports(_listeners(config))]
    results += [check_state(config.state)] if config.state else []
    has_orbits = asyncio.Event()
    bus, (products, sources), links, samples = await asyncio.gather(
        asyncio.to_thread(check_redis, config),
        _gather_products(config, has_orbits),
        check_links(config, wait_s),
        asyncio.gather(*(sample_receiver(each, config, wait_s, has_orbits) for each in receivers)),
    )
    times = [sample.time for sample in samples if sample.time is not None]
    products.ephemerides.extend(
        each for sample in samples for each in sample.decoder.rtcm.ephemerides.values()
    )
    results += [bus, *sources, *links]
    results += check_products(config, products, median_low(times) if times else None)
    for receiver, sample in zip(receivers, samples, strict=True):
        results += check_stream(receiver, sample, config, products)
    streams_m = {
        receiver.id: position_m
        for receiver, sample in zip(receivers, samples, strict=True)
        if receiver.kind == "station" and (position_m := sample.decoder.site.position_m)
    }
    results += check_frames(config, products, streams_m, median_low(times or [wall_clock()]))
    results += [result for each in everyone for result in _check_pushed(each, config)]
    tried = [pair for pair in zip(receivers, samples, strict=True) if pair[0].kind == "station"]
    return [*results, *_check_network(config, tried)]


async def _gather_products(
    config: Config, has_orbits: asyncio.Event
) -> tuple[Products, list[CheckResult]]:
    """If the orbits' download fails, only a station's ephemerides let the service work."""
    if config.ssr or not sources_of(config, ProductKind.ORBITS):
        has_orbits.set()
    products, results = await asyncio.to_thread(gather_products, config)
    if products.orbits or products.ephemerides:
        has_orbits.set()
    return products, results


def _check_passwords(config: Config) -> Iterator[CheckResult]:
    logins: list[Login | None] = [*config.stations, *config.rovers, config.positions.mqtt]
    if config.ssr:
        logins += [config.ssr, config.ssr.ephemerides]
    if caster := config.caster:
        logins += [caster.ephemerides, *caster.users, *caster.pushers, *caster.uploads]
    for login in {each.password_env: each for each in logins if each}.values():
        try:
            login.read_password("login")
        except InputError:
            text = f"the environment variable {login.password_env} is not set; export it"
            yield CheckResult(Verdict.STOP, "password", text)


def _listeners(config: Config) -> dict[str, tuple[str, int]]:
    listeners = {"api.port": (config.api.host, config.api.port)}
    if config.caster:
        listeners["caster.port"] = config.caster.host, config.caster.port
    if nmea := config.positions.nmea:
        listeners |= {f"positions.nmea.ports.{k}": (nmea.host, v) for k, v in nmea.ports.items()}
    return listeners


def _check_pushed(receiver: Subscription, config: Config) -> Iterator[CheckResult]:
    if isinstance(address := parse_source(receiver.url), PushAddress):
        subject = f"{receiver.kind} {receiver.id}"
        if config.caster and address.mountpoint in [each.name for each in config.caster.pushers]:
            yield CheckResult(Verdict.OK, subject, "may push to the caster; its data are not tried")
        else:
            yield CheckResult(
                Verdict.WARNING, subject, f"add {address.mountpoint} to [[caster.pushers]]"
            )


def _check_network(
    config: Config, tried: Sequence[tuple[Subscription, StreamSample]]
) -> Iterator[CheckResult]:
    """Count the usable stations. Those that push cannot be tried, and count as usable."""
    usable = len(config.stations) - sum(not is_usable(*each, config) for each in tried)
    if config.ssr and config.ssr.use == "corrections":
        return
    yield from check_pairs({each.id: sample.tracked for each, sample in tried}, config.systems)
    if not config.stations:
        text = "there are none; add them here or through the API"
        yield CheckResult(Verdict.WARNING, "stations", text)
    elif not usable:
        yield CheckResult(Verdict.STOP, "stations", "none delivers what corrections need")
    elif usable < FEWEST_STATIONS:
        text = f"{usable} can be used; with under {FEWEST_STATIONS}, rovers may not fix"
        if config.network.atmosphere is Atmosphere.REGIONAL:
            text += " beyond some tens of kilometres from a station"
        is_as_meant = config.network.atmosphere is Atmosphere.REGIONAL and usable == len(
            config.stations
        )
        yield CheckResult(Verdict.OK if is_as_meant else Verdict.WARNING, "stations", text)
