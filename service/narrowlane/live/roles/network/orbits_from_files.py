"""Orbit files, from a folder or downloaded, become the orbit windows that all stations use.

Broadcast ephemerides, from navigation files and the streams, serve where no orbit file does.
"""

import logging
import time as clock
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from narrowlane.downloads import verify
from narrowlane.downloads.search import ORBITS_LATE
from narrowlane.downloads.updater import Updater, show_warning, sources_of
from narrowlane.formats.detect import FileKind, detect
from narrowlane.formats.products import read_product
from narrowlane.formats.text.lines import read_lines
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import OrbitTable, Products
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.systems import SYSTEM_NAMES, expected_systems
from narrowlane.gnss.time import FOREVER, HOUR, SECOND, GpsTime, to_iso
from narrowlane.live.bus.ephemerides import SharedEphemerides
from narrowlane.live.bus.topics import ORBITS, OrbitWindow
from narrowlane.live.process import Process
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.network.orbit_blending import NODE_INTERVAL, OrbitBlender, nominal_availability
from narrowlane.transport.clock import is_real_speed

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload")

_Version = tuple[int, int]
"""A file's version is its size and its modification time."""


class OrbitFolder:
    """An orbit folder is watched for SP3 files."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"orbits: {folder} is not a folder")
        self._folder, self._listable = folder, True
        self._seen = self._versions()
        self._tried: dict[Path, _Version] = {}
        self.faults: dict[Path, str] = {}
        """This says why files are left out, until they change or go, or a good file follows."""

    def new_tables(self) -> list[OrbitTable]:
        """Read the files that are new or changed, and have been at rest since the previous look."""
        previous, self._seen = self._seen, self._versions()
        ready = [
            path
            for path, version in sorted(self._seen.items())
            if version == previous.get(path) and version != self._tried.get(path)
        ]
        self._tried = {path: self._tried[path] for path in self._tried.keys() & self._seen}
        self._tried |= {path: self._seen[path] for path in ready}
        self.faults = {path: why for path, why in self.faults.items() if path in self._seen}
        ready.sort(key=lambda path: self._seen[path][1])
        return [table for path in ready for table in self._read(path)]

    def _read(self, path: Path) -> list[OrbitTable]:
        try:
            tables = _read_orbits(path)
        except (InputError, OSError) as error:
            log.warning(f"{error}; it is left out until it changes")
            self.faults[path] = str(error)
            return []
        log.info(f"read the orbits of {path.name}")
        self.faults = {}
        return tables

    def _versions(self) -> dict[Path, _Version]:
        try:
            paths = [
                path
                for path in self._folder.iterdir()
                if not path.name.startswith(".") and path.suffix.lower() not in _UNFINISHED
            ]
        except OSError as error:
            if self._listable:
                log.warning(f"{self._folder}: cannot look for orbits: {error.strerror}")
            self._listable = False
            return {}
        self._listable = True
        return {path: version for path in paths if (version := _version_of(path))}


def _version_of(path: Path) -> _Version | None:
    try:
        status = path.stat()
        return (status.st_size, status.st_mtime_ns) if path.is_file() else None
    except OSError:
        return None


def _read_orbits(path: Path) -> list[OrbitTable]:
    # Half an ultra-rapid file would pass for a whole one without predictions.
    if detect(path) is FileKind.ORBITS and read_lines(path).find(rb"(?i)\nEOF") is None:
        raise InputError(f"{path}: is cut off before its EOF line")
    tables = read_product(path).orbits
    if not tables:
        raise InputError(f"{path}: holds no orbits")
    return tables


@dataclass(frozen=True)
class _FileCoverage:
    """These are the systems and the times that one orbit file can serve."""

    systems: frozenset[str]
    first: GpsTime
    last: GpsTime
    observed: GpsTime
    """Its predictions begin here."""


class FileOrbits:
    """This orbit source blends the orbit files and the ephemerides as they become available."""

    def __init__(self, process: Process, tables: Sequence[OrbitTable], run: int) -> None:
        config, self._process, self.run = process.config, process, run
        downloading = bool(sources_of(config, verify.ProductKind.ORBITS))
        self._expects_files = bool(tables or config.orbits or downloading)
        self._folder = OrbitFolder(config.orbits) if config.orbits else None
        self._updater = Updater(process, verify.ProductKind.ORBITS).start() if downloading else None
        self._downloaded: set[str] = set()
        self._fetched: list[OrbitTable] = []
        self.blender = OrbitBlender(config.systems)
        """This may be replaced by a restored one before the first epoch."""
        self._arrived = list(tables)
        """These wait for an epoch, since only the data's time tells whether this is a replay."""
        self._span = FOREVER, -FOREVER
        self._coverages: list[_FileCoverage] = []
        self._shared = SharedEphemerides(process.bus)
        self._ephemerides: list[BroadcastEphemeris] = []
        """These wait until the first download of orbits has succeeded or failed."""
        self._interval_start = self._next_change = -FOREVER
        self._orbits: OrbitInterpolator | None = None
        self._looked_s = -_LOOK_EVERY_S
        self.poll()
        if self._folder and not (self._arrived or downloading):
            log.warning(
                f"{config.orbits}: no orbits yet; ephemerides serve until an SP3 file comes"
            )

    def take_ephemerides_from(self, products: Products) -> None:
        """Take the navigation files' ephemerides, and the antennas that they refer to."""
        self.blender.broadcast.antennas = products.antennas
        self._ephemerides += products.ephemerides

    def poll(self) -> None:
        """Take in the files that were downloaded, or have appeared in the folder."""
        if self._updater:
            files = self._updater.files
            new = [file for entry, file in files.items() if entry not in self._downloaded]
            self._fetched += [table for file in new for table in file.products.orbits]
            self._downloaded = set(files)
            # While no epoch comes to take them, only as many wait as are kept.
            del self._fetched[: max(len(self._fetched) - len(files), 0)]
        if self._folder and clock.monotonic() - self._looked_s >= _LOOK_EVERY_S:
            self._arrived += self._folder.new_tables()
            self._looked_s = clock.monotonic()
            if faults := list(self._folder.faults.values()):
                self._process.health.warnings["orbit files"] = f"left out: {'; '.join(faults[-3:])}"
            else:
                self._process.health.warnings.pop("orbit files", None)

    def publish_for(self, time: GpsTime) -> OrbitInterpolator | None:
        """Give this epoch's orbits. The stations get them in each interval, and on a change."""
        interval_start = time - time % NODE_INTERVAL
        has_news = self._offer_ephemerides() or time >= self._next_change
        is_due = interval_start != self._interval_start or (
            self._orbits is None and bool(self._arrived or self._fetched)
        )
        if not (is_due or has_news):
            return self._orbits
        self._offer(is_real_speed(time))
        table, self._interval_start = self.blender.step(time), interval_start
        self._next_change = self.blender.next_change(time)
        if is_due or table is not (self._orbits and self._orbits.table):
            self._orbits = OrbitInterpolator(table) if table else None
            self._process.bus.publish(ORBITS, OrbitWindow(interval_start, self.run, table))
            self._process.health.orbit_files = table.source if table else None
            self._report(time)
        return self._orbits

    def _offer_ephemerides(self) -> bool:
        """Tell whether there were new ones. A start on them would delay the precise orbits."""
        self._ephemerides += self._shared.take()
        if self._updater and self._orbits is None:
            if not self._updater.ready.is_set():
                return False
            self.poll()
        offered, self._ephemerides = self._ephemerides, []
        self.blender.broadcast.offer(offered)
        return bool(offered)

    def _offer(self, real_speed: bool) -> None:
        for table in [*self._arrived, *self._fetched]:
            available = -FOREVER if real_speed else nominal_availability(table)
            self.blender.offer(table, available)
            first, last = max(int(table.times[0]), available), int(table.times[-1])
            self._span = min(self._span[0], first), max(self._span[1], last)
            systems = frozenset(map(system_letter, table.satellites.tolist()))
            self._coverages.append(
                _FileCoverage(systems, first, last, table.first_predicted or last)
            )
        self._arrived, self._fetched = [], []

    def _report(self, time: GpsTime) -> None:
        process = self._process
        self._coverages = [coverage for coverage in self._coverages if coverage.last >= time]
        newest = {
            letter: coverage
            for coverage in sorted(self._coverages, key=lambda coverage: coverage.observed)
            for letter in process.config.systems
            if coverage.first <= time and letter in coverage.systems
        }
        if newest:
            age = time - min(coverage.observed for coverage in newest.values())
            process.health.product_ages_s["orbits"] = max(age, 0) // SECOND
        else:
            process.health.product_ages_s.pop("orbits", None)
        if self._orbits is None or self._orbits.at(time).satellites.size == 0:
            message = f"no orbits for {to_iso(time)}: {self._describe_coverage()}"
            process.health.warnings["orbits"] = message
            process.warn("orbits", message)
        else:
            show_warning(process, "orbits", _describe_lateness(newest, time))
        use = self._orbits and self._orbits.at(time).broadcast
        stand_ins = [each for each in use.systems if each not in newest] if use else []
        message = (
            f"no orbit file serves {' or '.join(SYSTEM_NAMES[each] for each in stand_ins)}, so "
            "broadcast ephemerides do; they are good within about 100 km of the stations"
        )
        is_fallback = stand_ins and self._expects_files
        show_warning(process, "broadcast orbits", message if is_fallback else None)
        served = [*newest, *stand_ins]
        expected = expected_systems(process.config.systems)
        lacking = [SYSTEM_NAMES[each] for each in expected if each not in served]
        message = (
            f"no orbit file has {' or '.join(lacking)}, which gets no corrections; use a "
            "multi-GNSS source, or leave it out of `systems`"
        )
        show_warning(process, "orbit systems", message if newest and lacking else None)

    def _describe_coverage(self) -> str:
        first, last = self._span
        if first == FOREVER:
            return (
                "no orbit file and no valid broadcast ephemeris has arrived; let a station send "
                "RTCM 1019, 1042 and 1046, turn on [downloads], or set `orbits`"
            )
        return (
            f"the orbit files are available from {to_iso(first)} and end at {to_iso(last)}; "
            "if the epoch's week is wrong, set `date`"
        )


def _describe_lateness(newest: dict[str, _FileCoverage], time: GpsTime) -> str | None:
    late = {
        name: coverage
        for name, coverage in newest.items()
        if time - coverage.observed > ORBITS_LATE
    }
    if not late:
        return None
    return (
        f"the orbits of {', '.join(SYSTEM_NAMES[letter] for letter in sorted(late))} are late: "
        f"their predictions are over {ORBITS_LATE // HOUR} h old. They serve until "
        f"{to_iso(min(coverage.last for coverage in late.values()))}, and then broadcast "
        "ephemerides do, if any arrive"
    )
