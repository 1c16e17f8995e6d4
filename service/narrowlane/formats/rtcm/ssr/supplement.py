"""What our rovers use and SSR has no field for, in a message of RTCM's experimental range.

One opens each epoch, and one without satellites closes it. docs/streams.md gives the layout.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.ssr.own_messages import MARK, is_own
from narrowlane.gnss.choices import OrbitPoint
from narrowlane.gnss.ephemeris import BroadcastUse
from narrowlane.gnss.satellites import Satellite, system_letter
from narrowlane.gnss.systems import CONSTELLATIONS
from narrowlane.gnss.time import SECOND, GpsTime

SUPPLEMENT_MESSAGE, VERSION = 78, 1
_PER_MESSAGE, _LANES, _LONGEST_NAME = 30, 5, 31
_SIGMA_CYCLES, _NO_SIGMA = 0.001, 1023
_LENGTH_M, _NO_LENGTH = 1e-4, -(1 << 20)
_PLACE_M = 100.0


class BandBias(NamedTuple):
    """These biases, which are subtracted, are of a band that the format has no number for."""

    band: int
    code_m: float
    phase_m: float


class Quality(NamedTuple):
    discontinuity: int
    """The network's own counter, modulo 2^32."""
    ifcb_m: float
    lane_sigma_cycles: tuple[float, ...]
    unnumbered: tuple[BandBias, ...] = ()


@dataclass(frozen=True)
class Supplement:
    time: GpsTime
    closes: bool
    point: OrbitPoint
    antenna_in_wide_lane: bool
    frame: str
    qualities: dict[Satellite, Quality] = field(default_factory=dict)
    antenna_model: str = ""
    """This names the ANTEX file. Readers that know neither it nor the next have stopped before."""
    broadcast: BroadcastUse | None = None
    """Of the satellites without an antenna, a message names only its own."""


def is_supplement(payload: bytes) -> bool:
    """Tell whether a payload is our supplement."""
    return is_own(payload, SUPPLEMENT_MESSAGE)


def read_supplement(payload: bytes) -> Supplement:
    reader = bits.Reader(payload)
    take = reader.take
    take(36)
    if take(4) != VERSION:
        raise bits.MalformedError("it is of a newer Narrowlane; upgrade to read it")
    time, closes, at_antenna, in_wide_lane = take(32) * SECOND, take(1), take(1), take(1)
    frame = _read_name(reader)
    qualities, listed = {}, []
    for _ in range(take(8)):
        satellite, counter, ifcb_m = take(9), take(32), _metres(take(-21))
        sigmas = [take(10) for _ in range(_LANES)]
        bands = [BandBias(take(3), _metres(take(-21)), _metres(take(-21))) for _ in range(take(2))]
        listed.append(satellite)
        if system_letter(satellite) in CONSTELLATIONS:
            qualities[satellite] = Quality(
                counter,
                ifcb_m,
                tuple(math.nan if each == _NO_SIGMA else each * _SIGMA_CYCLES for each in sigmas),
                tuple(each for each in bands if each.band < _LANES),
            )
    point = OrbitPoint.ANTENNA if at_antenna else OrbitPoint.CENTRE_OF_MASS
    model = _read_name(reader) if reader.left >= 8 else ""  # Fewer bits are padding.
    use = _read_broadcast(reader, listed) if reader.left >= 8 else None
    return Supplement(time, bool(closes), point, bool(in_wide_lane), frame, qualities, model, use)


def _read_broadcast(reader: bits.Reader, satellites: list[Satellite]) -> BroadcastUse:
    systems, has_centre = _read_name(reader), reader.take(1)
    x_m, y_m, z_m, radius_m = (reader.take(-18) * _PLACE_M for _ in range(4))
    without_antenna = tuple(each for each in satellites if reader.take(1))
    return BroadcastUse(systems, without_antenna, (x_m, y_m, z_m) if has_centre else None, radius_m)


def _tail_fields(supplement: Supplement, satellites: list[Satellite]) -> list[tuple[int, int]]:
    if (use := supplement.broadcast) is None:
        return _name_fields(supplement.antenna_model) if supplement.antenna_model else []
    return [
        *_name_fields(supplement.antenna_model),
        *_name_fields(use.systems),
        (1, use.centre_m is not None),
        *((-18, round(m / _PLACE_M)) for m in (*(use.centre_m or (0, 0, 0)), use.radius_m)),
        *((1, each in use.without_antenna) for each in satellites),
    ]


def _read_name(reader: bits.Reader) -> str:
    return "".join(filter(str.isprintable, [chr(reader.take(8)) for _ in range(reader.take(5))]))


def _name_fields(name: str) -> list[tuple[int, int]]:
    letters = name.encode("ascii", "replace")[:_LONGEST_NAME]
    return [(5, len(letters)), *((8, each) for each in letters)]


def write_supplement(supplement: Supplement) -> list[bytes]:
    header = [
        *[(12, SUPPLEMENT_MESSAGE), (24, MARK), (4, VERSION), (32, supplement.time // SECOND)],
        *[(1, supplement.closes), (1, supplement.point is OrbitPoint.ANTENNA)],
        *[(1, supplement.antenna_in_wide_lane), *_name_fields(supplement.frame)],
    ]
    listed, payloads = list(supplement.qualities), []
    for first in range(0, max(len(listed), 1), _PER_MESSAGE):
        group = listed[first : first + _PER_MESSAGE]
        rows = [part for each in group for part in _fields(each, supplement.qualities[each])]
        tail = _tail_fields(supplement, group)
        payloads.append(bits.join([*header, (8, len(group)), *rows, *tail]))
    return payloads


def _fields(satellite: Satellite, quality: Quality) -> list[tuple[int, int]]:
    sigmas = [
        _NO_SIGMA if math.isnan(sigma) else round(min(sigma / _SIGMA_CYCLES, _NO_SIGMA - 1))
        for sigma in quality.lane_sigma_cycles
    ]
    fields = [(9, satellite), (32, quality.discontinuity), _length(quality.ifcb_m)]
    fields += [*((10, sigma) for sigma in sigmas), (2, len(quality.unnumbered))]
    for band, code_m, phase_m in quality.unnumbered:
        fields += [(3, band), _length(code_m), _length(phase_m)]
    return fields


def _length(value_m: float) -> tuple[int, int]:
    count = value_m / _LENGTH_M
    return -21, round(count) if abs(count) < -_NO_LENGTH - 1 else _NO_LENGTH


def _metres(count: int) -> float:
    return math.nan if count == _NO_LENGTH else count * _LENGTH_M
