"""The quality of the ranges travels in a message of RTCM's experimental range.

docs/streams.md gives the layout.
"""

import numpy as np

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.ssr.own_messages import MARK, is_own
from narrowlane.gnss.corrections import RangeQuality
from narrowlane.gnss.time import SECOND, GpsTime

RANGE_QUALITY_MESSAGE, VERSION = 80, 1
_PER_MESSAGE = 150
_WIDTHS = (9, 10, 10, -8, -8, -8)
_PER_METRE, _LARGEST_SIGMA_M, _PLACE_M = 1e3, 1.023, 1e5


def is_range_quality(payload: bytes) -> bool:
    """Tell whether a payload is our range quality."""
    return is_own(payload, RANGE_QUALITY_MESSAGE)


def write_range_quality(time: GpsTime, quality: RangeQuality) -> list[bytes]:
    """Give the messages that go with the orbits and clocks of this time."""
    sigmas_m = np.column_stack([quality.clock_sigma_m, quality.orbit_sigma_m])
    counts = _PER_METRE * sigmas_m.clip(max=_LARGEST_SIGMA_M), quality.centre_m / _PLACE_M
    rows = np.rint(np.column_stack([quality.satellites, *counts])).astype(int).tolist()
    header = [(12, RANGE_QUALITY_MESSAGE), (24, MARK), (4, VERSION), (32, time // SECOND)]
    payloads = []
    for first in range(0, len(rows), _PER_MESSAGE):
        group = rows[first : first + _PER_MESSAGE]
        fields = [field for row in group for field in zip(_WIDTHS, row, strict=True)]
        payloads.append(bits.join([*header, (8, len(group)), *fields]))
    return payloads


def read_range_quality(payload: bytes) -> tuple[GpsTime, RangeQuality]:
    """Decode one message, or raise MalformedError."""
    take = bits.Reader(payload).take
    take(36)
    if take(4) != VERSION:
        raise bits.MalformedError("it is of a newer Narrowlane; upgrade to read it")
    time = take(32) * SECOND
    rows = [[take(width) for width in _WIDTHS] for _ in range(take(8))]
    table = np.array(rows, np.float64).reshape(-1, len(_WIDTHS))
    sigmas_m = table[:, 1] / _PER_METRE, table[:, 2] / _PER_METRE
    return time, RangeQuality(table[:, 0].astype(np.int64), *sigmas_m, table[:, 3:] * _PLACE_M)
