"""This module tries the configured product files and every source of downloads.

Nothing is stored.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from narrowlane.config.downloads import DownloadsConfig, DownloadSource
from narrowlane.config.root import Config
from narrowlane.downloads.merging import has_long_name, with_coordinates, with_downloaded
from narrowlane.downloads.search import Search, is_late
from narrowlane.downloads.transfer import DownloadError
from narrowlane.downloads.updater import cache_of, replayed_day, sources_of
from narrowlane.downloads.verify import Product, ProductKind, verify
from narrowlane.formats.products import read_products
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import OrbitTable, Products
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.systems import SYSTEM_NAMES, expected_systems
from narrowlane.gnss.time import HOUR, GpsTime, to_iso
from narrowlane.live.roles.network.orbits_from_files import OrbitFolder
from narrowlane.live.setup.results import CheckResult, Verdict
from narrowlane.transport.clock import wall_clock

_KINDS = ProductKind.ANTENNAS, ProductKind.CODE_BIASES, ProductKind.COORDINATES, ProductKind.ORBITS
_AT_ONCE = 6


def gather_products(config: Config) -> tuple[Products, list[CheckResult]]:
    """Collect the products that the service would have, with watched and downloaded orbits."""
    products, results = _own_products(config)
    if config.downloads is None:
        return products, results
    limits, day = config.downloads, replayed_day(config, wall_clock())
    time = day or wall_clock()
    tasks = [(k, each) for k in _KINDS for each in sources_of(config, k) if each.serves(time)]
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        tried = list(pool.map(lambda task: _try_source(limits, task[0], task[1], time), tasks))
    results += [result for _, result in tried]
    for kind in _KINDS:
        found = [got for (k, _), (got, _) in zip(tasks, tried, strict=True) if got and k is kind]
        if not found and sources_of(config, kind) and (found := _cached(config, kind, bool(day))):
            results.append(
                CheckResult(Verdict.WARNING, kind.words, "only earlier downloads are there")
            )
        for each in found if kind is ProductKind.ORBITS else found[:1]:
            products = with_downloaded(products, each.products)
            products = replace(products, orbits=products.orbits + each.products.orbits)
            stations = [station for station in config.stations if has_long_name(station)]
            products = with_coordinates(products, each.products, stations)
    return products, results


def stored_products(config: Config) -> Products:
    """Read the configured products, with the ANTEX file that the service has downloaded."""
    products, is_replay = read_products(config.products), bool(replayed_day(config, wall_clock()))
    if sources_of(config, ProductKind.ANTENNAS):
        for each in _cached(config, ProductKind.ANTENNAS, is_replay):
            products = with_downloaded(products, each.products)
    return products


def check_products_offline(config: Config) -> list[CheckResult]:
    """Check the configured files. What they lack is no fault if the service would download it."""
    products, results = _own_products(config)
    downloaded = {kind.words for kind in _KINDS if sources_of(config, kind)}
    for result in check_products(config, products, None, offline=True):
        if result.verdict != Verdict.OK and result.subject in downloaded:
            result = CheckResult(Verdict.OK, result.subject, "are left to [downloads], not tried")
        results.append(result)
    return results


def _own_products(config: Config) -> tuple[Products, list[CheckResult]]:
    products, results = Products(), []
    try:
        products = read_products(config.products)
    except (InputError, OSError) as error:
        results.append(CheckResult(Verdict.STOP, "products", str(error)))
    try:
        if config.orbits:
            folder = OrbitFolder(config.orbits)
            products = replace(products, orbits=products.orbits + folder.new_tables())
            results += [
                CheckResult(Verdict.WARNING, "orbits", why) for why in folder.faults.values()
            ]
    except InputError as error:
        results.append(
            CheckResult(Verdict.STOP, "orbits", f"{error}; make it, or correct the path")
        )
    return products, results


def _try_source(
    limits: DownloadsConfig, kind: ProductKind, source: DownloadSource, time: GpsTime
) -> tuple[Product | None, CheckResult]:
    search, subject = Search(limits), f"source of {kind.words}"
    product = search.newest(kind, source, time)
    if product is None:
        return None, CheckResult(Verdict.WARNING, subject, search.take_errors())
    text = f"{source.url.split('/')[2]} gives {product.name}"
    if kind is ProductKind.ORBITS:
        text += f", with the systems {_systems_of(product.products.orbits)}"
        if is_late(product, time):
            return product, CheckResult(Verdict.WARNING, subject, f"{text}, which is late")
    return product, CheckResult(Verdict.OK, subject, text)


def _cached(config: Config, kind: ProductKind, replayed: bool) -> list[Product]:
    cache, found = cache_of(config, kind, replayed), []
    for stored in filter(None, map(cache.read, cache.entries())):
        try:
            found.append(verify(kind, *stored, (config.downloads or DownloadsConfig()).largest_mb))
        except DownloadError:
            continue
    return found


def check_products(
    config: Config, products: Products, time: GpsTime | None, *, offline: bool = False
) -> list[CheckResult]:
    """Check that the products suffice at `time`, which is that of the streams' data, if any."""
    antennas, how = products.antennas, "add a file to `products`, or turn on or correct [downloads]"
    downloads_orbits = sources_of(config, ProductKind.ORBITS)
    is_precise = products.orbits or config.orbits or config.ssr or downloads_orbits
    if antennas.satellites or (antennas.receivers and not is_precise):
        counts = f"{len(antennas.receivers)} of receivers, {len(antennas.satellites)} of satellites"
        results = [CheckResult(Verdict.OK, "antennas", counts)]
    else:
        results = [
            CheckResult(Verdict.STOP, "antennas", f"no ANTEX file has the satellites; {how}")
        ]
    if (config.stations or config.ssr is None) and not products.biases:
        text = f"there are none, and stations that track C1C without C1W need them; {how}"
        results.append(CheckResult(Verdict.WARNING, "code biases", text))
    if config.ssr is None:
        result = _check_orbits(config, products.orbits, time)
        if result.verdict == Verdict.STOP:
            result = _check_ephemerides(result, products, time, bool(is_precise), offline)
        results.append(result)
    return results


def _check_ephemerides(
    without_files: CheckResult,
    products: Products,
    time: GpsTime | None,
    expects_files: bool,
    offline: bool,
) -> CheckResult:
    """Broadcast ephemerides stand in for orbit files. A short sample of a stream may miss them."""
    reach = "which are good within about 100 km of the stations"
    if any(time is None or abs(time - e.orbit_time) <= 4 * HOUR for e in products.ephemerides):
        verdict = Verdict.WARNING if expects_files else Verdict.OK
        return CheckResult(verdict, "orbits", f"only broadcast ephemerides, {reach}")
    if not expects_files and (offline or time is not None):
        text = f"there are no files, so a stream must send broadcast ephemerides, {reach}"
        return CheckResult(Verdict.WARNING, "orbits", text)
    text = f"{without_files.text}. Or let a station send broadcast ephemerides, {reach}"
    return CheckResult(Verdict.STOP, "orbits", text)


def _check_orbits(config: Config, tables: list[OrbitTable], time: GpsTime | None) -> CheckResult:
    how = "turn on or correct [downloads], or put SP3 files in the folder that `orbits` names"
    if not tables:
        return CheckResult(Verdict.STOP, "orbits", f"there are none; {how}")
    if time is not None:
        tables = [each for each in tables if each.times[0] - HOUR <= time <= each.times[-1]]
        if not tables:
            text = (
                f"none cover the streams' time, {to_iso(time)}; {how}. For recordings, set `date`"
            )
            return CheckResult(Verdict.STOP, "orbits", text)
    systems = _systems_of(tables)
    expected = expected_systems(config.systems)
    if lacking := [SYSTEM_NAMES[letter] for letter in expected if letter not in systems]:
        text = f"they lack {' and '.join(lacking)}; use a multi-GNSS source, or change `systems`"
        return CheckResult(Verdict.WARNING, "orbits", text)
    end = to_iso(max(int(each.times[-1]) for each in tables))
    return CheckResult(Verdict.OK, "orbits", f"the systems {systems}, until {end}")


def _systems_of(tables: list[OrbitTable]) -> str:
    letters = {system_letter(each) for table in tables for each in table.satellites.tolist()}
    return "".join(letter for letter in SYSTEM_NAMES if letter in letters)
