"""The file of the regional atmosphere, which docs/formats.md describes.

After its first line come blocks, each with one station's epochs of up to a quarter of an hour. A
block is a line of JSON and a compressed table, so a reader skips the stations that are far away.
"""

import json
import logging
import os
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from narrowlane.formats.detect import FileKind, detect
from narrowlane.formats.text.writing import Spool, SpoolingWriter, write_bytes_whole
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.atmosphere import (
    NEAR_STATIONS,
    RegionalAtmosphere,
    StationAtmosphere,
    nearest,
)
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.time import MINUTE, Duration, GpsTime

log = logging.getLogger(__name__)

VERSION = 1
_FIRST_LINE = b"NARROWLANE ATMOSPHERE"
_BLOCK = 15 * MINUTE
_LONGEST_LINE, _LARGEST_TABLE = 1 << 20, 1 << 28
_UNKNOWN = -(2**31)
_FARTHEST_M = 1e8
_DAMAGE = zlib.error, ValueError, TypeError, LookupError, OverflowError, RecursionError
"""Reading a damaged block raises one of these."""
_UNITS = {
    "satellites": 1,
    "family": 1,
    "group": 1,
    "ionosphere_m": 1e-4,
    "ionosphere_rate_m_s": 2e-5,
    "ionosphere_sigma_m": 5e-4,
    "range_m": 1e-4,
    "level_sigma_m": 5e-3,
    "phase_bias_m": 1e-4,
    "arcs": 1,
}
"""The table's columns hold these fields in these units. The last two have one for each band."""
_BY_BAND = "phase_bias_m", "arcs"
_SCALARS = {
    "position_m": 4,
    "position_sigma_enu_m": 4,
    "wet_delay_m": 4,
    "wet_delay_sigma_m": 3,
    "troposphere_sigma_m": 4,
    "activity_m_s": 5,
}
"""The JSON holds these fields by epoch, with so many decimals."""


class AtmosphereWriter(SpoolingWriter):
    """This collects epochs in order of time. `save` writes all that has been added so far."""

    def __init__(self) -> None:
        super().__init__()
        self._blocks = self._own(Spool(bytes, bytes))
        self._open: dict[str, list[tuple[GpsTime, StationAtmosphere]]] = {}
        self._number = 0

    @property
    def is_empty(self) -> bool:
        return not self._open and not len(self._blocks)

    def add(self, atmosphere: RegionalAtmosphere) -> None:
        if atmosphere.time // _BLOCK != self._number:
            self._number = atmosphere.time // _BLOCK
            self._close_blocks()
        for station in atmosphere.stations:
            self._open.setdefault(station.name, []).append((atmosphere.time, station))

    def save(self, path: Path) -> None:
        """Write the file atomically."""
        self._close_blocks()
        write_bytes_whole(path, [b"%s %d\n" % (_FIRST_LINE, VERSION), *self._blocks])

    def _close_blocks(self) -> None:
        for epochs in self._open.values():
            self._blocks.append(_pack(epochs))
        self._open = {}


def _pack(epochs: Sequence[tuple[GpsTime, StationAtmosphere]]) -> bytes:
    """Order the rows by satellite and time, and store differences, since those compress well."""
    times, records = [time for time, _ in epochs], [record for _, record in epochs]
    columns = [np.repeat(np.arange(len(records)), [each.satellites.size for each in records])]
    for name, unit in _UNITS.items():
        values = np.concatenate([getattr(record, name) for record in records])
        columns.append(np.nan_to_num(np.rint(values / unit), nan=_UNKNOWN) if unit != 1 else values)
    table = np.column_stack(columns).astype(np.int64).astype("<i4")
    table = np.diff(table[table[:, 1].argsort(kind="stable")], axis=0, prepend=np.int32(0))
    by_epoch: dict[str, Any] = {
        name: np.round([getattr(record, name) for record in records], decimals).tolist()
        for name, decimals in _SCALARS.items()
    } | {"time": times, "is_measured": [record.is_measured for record in records]}
    planes = table.astype("<i4").view(np.uint8).T.tobytes()
    content = zlib.compress(json.dumps(by_epoch).encode() + b"\n" + planes)
    heading = {
        "station": records[0].name,
        "position_m": by_epoch["position_m"][0],
        "first": times[0],
        "last": times[-1],
        "bands": BAND_COUNT,
        "bytes": len(content),
    }
    return json.dumps(heading).encode() + b"\n" + content


@dataclass(frozen=True)
class _Block:
    path: Path
    offset: int
    size: int
    station: str
    position_m: tuple[float, float, float]
    first: GpsTime
    last: GpsTime
    bands: int

    def read(self) -> dict[GpsTime, StationAtmosphere]:
        """Give the block's epochs, or none, with a warning, if it is damaged."""
        with self.path.open("rb") as file:
            file.seek(self.offset)
            content = file.read(self.size)
        try:
            unpacker = zlib.decompressobj()
            text, _, planes = unpacker.decompress(content, _LARGEST_TABLE).partition(b"\n")
            if not unpacker.eof:
                raise ValueError("it ends early")
            return self._epochs(json.loads(text), planes)
        except _DAMAGE as error:
            log.warning(f"{self.path}: a block of station {self.station} is damaged ({error})")
            return {}

    def _epochs(self, by_epoch: dict[str, Any], planes: bytes) -> dict[GpsTime, StationAtmosphere]:
        width = 1 + len(_UNITS) + len(_BY_BAND) * (self.bands - 1)
        table = np.frombuffer(planes, np.uint8).reshape(4 * width, -1).T.copy().view("<i4")
        table = table.cumsum(axis=0, dtype=np.int32).astype(np.int64)
        table = table[table[:, 0].argsort(kind="stable")]
        fields: dict[str, Any] = {}
        column = 1
        for name, unit in _UNITS.items():
            if name in _BY_BAND:
                values = np.full((len(table), max(BAND_COUNT, self.bands)), _UNKNOWN)
                values[:, : self.bands] = table[:, column : column + self.bands]
                values, column = values[:, :BAND_COUNT], column + self.bands
            else:
                values, column = table[:, column], column + 1
            fields[name] = (
                values if unit == 1 else np.where(values == _UNKNOWN, np.nan, values * unit)
            )
        starts = table[:, 0].searchsorted(np.arange(len(by_epoch["time"]) + 1)).tolist()
        return {
            int(time): StationAtmosphere(
                name=self.station,
                is_measured=bool(by_epoch["is_measured"][index]),
                **{name: _value(name, by_epoch[name][index]) for name in _SCALARS},
                **{name: rows[starts[index] : starts[index + 1]] for name, rows in fields.items()},
            )
            for index, time in enumerate(by_epoch["time"])
        }


def _value(name: str, written: Any) -> Any:
    """Give a field of the JSON as a number, or as three of them if it describes the position."""
    return np.array(_triple_m(written)) if name.startswith("position") else float(written)


def _triple_m(written: Any) -> tuple[float, float, float]:
    x_m, y_m, z_m = map(float, written)
    if not abs(x_m) + abs(y_m) + abs(z_m) < _FARTHEST_M:
        raise ValueError("its position makes no sense")
    return x_m, y_m, z_m


def _blocks_of(path: Path) -> Iterator[_Block]:
    with path.open("rb") as file:
        name, _, version = file.readline(100).strip().rpartition(b" ")
        if name != _FIRST_LINE:
            raise InputError(f"{path}: a file of the regional atmosphere must not be compressed")
        if version != b"%d" % VERSION:
            raise InputError(
                f"{path}: this atmosphere has version {version.decode(errors='replace')}, and this "
                f"program reads {VERSION}; upgrade Narrowlane, or give --atmosphere none"
            )
        while line := file.readline(_LONGEST_LINE):
            try:
                said = json.loads(line)
                size, first, last, bands = (
                    abs(int(said[key])) for key in ("bytes", "first", "last", "bands")
                )
                size = min(size, os.fstat(file.fileno()).st_size - file.tell())
                yield _Block(
                    path,
                    file.tell(),
                    size,
                    str(said["station"]),
                    _triple_m(said["position_m"]),
                    first,
                    last,
                    bands,
                )
                file.seek(size, os.SEEK_CUR)
            except _DAMAGE:
                log.warning(
                    f"{path}: damaged at byte {file.tell() - len(line)}; the rest is not used"
                )
                return


class AtmosphereFiles:
    """This gives the atmosphere that files hold for a time, from the stations near a place."""

    def __init__(self, paths: Sequence[Path], oldest: Duration) -> None:
        self._oldest = oldest
        self._blocks = sorted(
            (block for path in paths for block in _blocks_of(path)), key=lambda block: block.first
        )
        self._firsts = [block.first for block in self._blocks]
        self._read: dict[_Block, dict[GpsTime, StationAtmosphere]] = {}

    def at(self, time: GpsTime, position_m: Floats | None = None) -> RegionalAtmosphere | None:
        """Give the newest epoch that is not later. Without a position, it has all the stations."""
        earliest = time - self._oldest
        recent = slice(*(bisect_right(self._firsts, each) for each in (earliest - _BLOCK, time)))
        blocks = [block for block in self._blocks[recent] if block.last >= earliest]
        if position_m is not None and blocks:
            places_m = {block.station: block.position_m for block in blocks}
            distances_m = np.linalg.norm(np.array([*places_m.values()]) - position_m, axis=1)
            names = {[*places_m][index] for index in nearest(distances_m, 2 * NEAR_STATIONS)}
            blocks = [block for block in blocks if block.station in names]
        self._read = {
            each: self._read[each] if each in self._read else each.read() for each in blocks
        }
        times = (
            each for epochs in self._read.values() for each in epochs if earliest <= each <= time
        )
        if (newest := max(times, default=None)) is None:
            return None
        found = {
            block.station: epochs[newest]
            for block, epochs in self._read.items()
            if newest in epochs
        }
        return RegionalAtmosphere(newest, tuple(found[name] for name in sorted(found)))


def atmosphere_paths(paths: Sequence[Path]) -> list[Path]:
    """Find the atmosphere's files among the products, which may be folders."""
    files = [
        each for path in paths for each in (sorted(path.glob("[!.]*")) if path.is_dir() else [path])
    ]
    return [*{each.resolve(): each for each in files if _is_atmosphere(each)}.values()]


def _is_atmosphere(path: Path) -> bool:
    try:
        return path.is_file() and detect(path) is FileKind.ATMOSPHERE
    except InputError:
        return False  # Reading the products has told the user.
