"""The regional atmosphere travels in a message of RTCM's experimental range.

The stations' blocks are joined, and cut into as many messages as they need. A block is a series of
columns, each as wide as its values require, so that no delay is too large for it. docs/streams.md
gives the layout.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.ssr.own_messages import MARK, is_own
from narrowlane.gnss.arrays import Floats
from narrowlane.gnss.atmosphere import RegionalAtmosphere, StationAtmosphere
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import BAND_COUNT
from narrowlane.gnss.systems import CONSTELLATIONS, Family
from narrowlane.gnss.time import MILLISECOND, SECOND, GpsTime

ATMOSPHERE_MESSAGE, VERSION = 79, 1
_HEADER_BYTES, _PART_BYTES, _LONGEST_NAME = 14, 1000, 64
_BANDS = 5
_LARGEST_COUNT = 2**40
_ALL, _SOME, _NONE = range(3)
"""A column says how many of its values are known."""

_LENGTH_M, _ZENITH_M, _POSITION_M, _RATE_M_S = 1e-3, 1e-4, 1e-2, 1e-5
_SIGMA_M, _SIGMA_STEP, _LARGEST_SIGMA_M = 1e-4, 0.1, 1e4


class Part(NamedTuple):
    """A part is the content of one message."""

    epoch: GpsTime
    """The atmosphere goes with the orbits and clocks of this epoch of the stream."""
    age_ms: int
    """Its own time lies so long before that epoch."""
    place: int
    parts: int
    content: bytes


def is_atmosphere(payload: bytes) -> bool:
    """Tell whether a payload is our atmosphere."""
    return is_own(payload, ATMOSPHERE_MESSAGE)


def write_atmosphere(epoch: GpsTime, time: GpsTime, blocks: Iterable[bytes]) -> list[bytes]:
    """Return the messages for the blocks of an atmosphere that holds at `time`."""
    body, age_ms = b"".join(blocks), bits.counted("age", epoch - time, -24, MILLISECOND)
    starts = range(0, len(body), _PART_BYTES)
    head = [(12, ATMOSPHERE_MESSAGE), (24, MARK), (4, VERSION), (32, epoch // SECOND)]
    return [
        bits.join([*head, (-24, age_ms), (8, place), (8, len(starts))])
        + body[start : start + _PART_BYTES]
        for place, start in enumerate(starts)
    ]


def read_part(payload: bytes) -> Part:
    """Decode a message's header, or raise MalformedError."""
    take = bits.Reader(payload[:_HEADER_BYTES]).take
    take(36)
    if take(4) != VERSION:
        raise bits.MalformedError("it is of a newer Narrowlane; upgrade to read it")
    return Part(take(32) * SECOND, take(-24), take(8), take(8), payload[_HEADER_BYTES:])


@dataclass
class AtmosphereAssembler:
    """The assembler joins an epoch's parts. If one is lost, the epoch has no atmosphere."""

    _joined: Part | None = None

    def add(self, part: Part) -> RegionalAtmosphere | None:
        """Give the atmosphere that this part completes, if any. It may raise MalformedError."""
        before, self._joined = self._joined, None
        if part.place > 0:
            if before is None or (before.epoch, before.place) != (part.epoch, part.place - 1):
                return None
            part = part._replace(content=before.content + part.content)
        if part.place + 1 < part.parts:
            self._joined = part
            return None
        reader, stations = bits.Reader(part.content), []
        while reader.left:
            stations.append(_read_station(reader, part.epoch))
        return RegionalAtmosphere(part.epoch - part.age_ms * MILLISECOND, tuple(stations))


def station_block(station: StationAtmosphere, *, as_master: bool) -> bytes:
    """Encode a station. Only a master station needs its phase biases and what goes with them."""
    name = station.name.encode("ascii", "replace")[:_LONGEST_NAME]
    sigmas_m = np.append(
        station.position_sigma_enu_m, [station.troposphere_sigma_m, station.wet_delay_sigma_m]
    )
    columns = [
        station.position_m / _POSITION_M,
        _sigma_counts(sigmas_m),
        np.array([station.wet_delay_m / _ZENITH_M, station.activity_m_s / _RATE_M_S]),
        np.diff(station.satellites, prepend=0.0),
        1.0 * station.family,
        1.0 * station.group,
        station.ionosphere_m / _LENGTH_M,
        _sigma_counts(station.ionosphere_sigma_m),
        station.range_m / _LENGTH_M,
    ]
    if as_master:
        columns += [station.ionosphere_rate_m_s / _RATE_M_S, _sigma_counts(station.level_sigma_m)]
        columns += list(station.phase_bias_m.T[:_BANDS] / _LENGTH_M)
    head = [(7, len(name)), *((8, letter) for letter in name)]
    head += [(1, station.is_measured), (1, as_master), (8, station.satellites.size)]
    return bits.join([*head, *(each for column in columns for each in _column_fields(column))])


def _read_station(reader: bits.Reader, epoch: GpsTime) -> StationAtmosphere:
    letters = [chr(reader.take(8)) for _ in range(reader.take(7))]
    is_measured, is_master, rows = reader.take(1), reader.take(1), reader.take(8)
    position, sigmas, zenith = (_read_column(reader, size) for size in (3, 5, 2))
    columns = [_read_column(reader, rows) for _ in range(6 + is_master * (2 + _BANDS))]
    reader.take(reader.left % 8)
    if not is_master:
        columns += [np.zeros(rows), *np.full((1 + _BANDS, rows), np.nan)]
    steps, family, group, ionosphere, ionosphere_sigma, ranges, rate, level, *by_band = columns
    if not (np.isfinite([*position, *group]).all() and (steps > 0).all() and (family >= 0).all()):
        raise bits.MalformedError("a station's position or satellites make no sense")
    biases = np.full((rows, BAND_COUNT), np.nan)
    biases[:, :_BANDS] = np.column_stack(by_band)
    station = StationAtmosphere(
        name="".join(filter(str.isprintable, letters)),
        position_m=position * _POSITION_M,
        position_sigma_enu_m=_sigmas_m(sigmas[:3]),
        wet_delay_m=float(zenith[0] * _ZENITH_M),
        troposphere_sigma_m=float(_sigmas_m(sigmas)[3]),
        is_measured=bool(is_measured),
        activity_m_s=float(zenith[1] * _RATE_M_S),
        satellites=steps.cumsum().astype(np.int64),
        family=family.astype(np.int64),
        group=group.astype(np.int64),
        ionosphere_m=ionosphere * _LENGTH_M,
        ionosphere_rate_m_s=rate * _RATE_M_S,
        ionosphere_sigma_m=_sigmas_m(ionosphere_sigma),
        range_m=ranges * _LENGTH_M,
        phase_bias_m=biases * _LENGTH_M,
        level_sigma_m=_sigmas_m(level),
        arcs=np.full((rows, BAND_COUNT), epoch // SECOND),  # They are not sent, so any may end.
        wet_delay_sigma_m=float(_sigmas_m(sigmas)[4]),
    )
    return _of_known_systems(station)


def _of_known_systems(station: StationAtmosphere) -> StationAtmosphere:
    """Leave out the satellites of a constellation that only a newer release processes."""
    systems = [each.index for each in CONSTELLATIONS.values()]
    known = np.isin(system_index(station.satellites), systems) & (station.family < len(Family))
    rows: dict[str, Any] = {
        name: value[known]
        for name, value in vars(station).items()
        if isinstance(value, np.ndarray) and not name.startswith("position")
    }
    return replace(station, **rows)


def _sigma_counts(sigmas_m: Floats) -> Floats:
    """Put sigmas on a logarithmic scale. They are rounded up, so that none promises too much."""
    steps = np.log1p(sigmas_m.clip(0, _LARGEST_SIGMA_M) / _SIGMA_M) / _SIGMA_STEP
    counts: Floats = np.ceil(steps - 1e-9)
    return counts


def _sigmas_m(counts: Floats) -> Floats:
    sigmas_m: Floats = _SIGMA_M * np.expm1(_SIGMA_STEP * counts.clip(0, 255))
    return sigmas_m


def _column_fields(counts: Floats) -> Iterator[tuple[int, int]]:
    """Give which values are known, the lowest of those, and by how much each exceeds it."""
    known = np.abs(counts) < _LARGEST_COUNT
    extent = _NONE if not known.any() else _ALL if known.all() else _SOME
    yield 2, extent
    if extent == _SOME:
        yield from ((1, each) for each in known.tolist())
    if extent != _NONE:
        values: list[int] = np.rint(counts[known]).astype(np.int64).tolist()
        lowest = min(values)
        lowest_width, width = lowest.bit_length() + 1, (max(values) - lowest).bit_length()
        yield from [(6, lowest_width), (-lowest_width, lowest), (6, width)]
        yield from ((width, each - lowest) for each in values)


def _read_column(reader: bits.Reader, size: int) -> Floats:
    take = reader.take
    if (extent := take(2)) >= _NONE:
        return np.full(size, np.nan)
    known = [extent == _ALL or take(1) for _ in range(size)]
    lowest, width = take(-take(6)), take(6)
    values = [lowest + take(width) if each else math.nan for each in known]
    return np.array(values, np.float64).clip(-_LARGEST_COUNT, _LARGEST_COUNT)
