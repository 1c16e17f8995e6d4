"""The quality of the satellites' ranges, in further lines of our Bias-SINEX files' quality block.

    NLR G01 2020-01-01T00:02:30 4 21 3100 -900 4200

A line gives a satellite, a time, the sigmas of the clock and the orbit in millimetres, and the
centre of the stations in kilometres. The lines of one time belong together.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

import numpy as np

from narrowlane.gnss.corrections import OLDEST_RANGE_QUALITY, RangeQuality
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.products import BiasTable
from narrowlane.gnss.satellites import satellite_id, satellite_name
from narrowlane.gnss.time import GpsTime, from_iso, to_iso

_MARK, _WORDS = "NLR", 8
_LARGEST = 10**5


def range_quality_lines(time: GpsTime, quality: RangeQuality) -> list[str]:
    """Give one line for each satellite."""
    sigmas_mm = 1000 * np.column_stack([quality.clock_sigma_m, quality.orbit_sigma_m])
    rows = np.rint(np.column_stack([sigmas_mm, quality.centre_m / 1000])).astype(int).tolist()
    when = to_iso(time)
    return [
        f"{_MARK} {satellite_name(satellite)} {when} {' '.join(map(str, row))}"
        for satellite, row in zip(quality.satellites.tolist(), rows, strict=True)
    ]


class RangeQualities:
    """This holds what some files say of the ranges' quality."""

    def __init__(self, tables: Iterable[BiasTable]) -> None:
        rows: dict[GpsTime, list[list[int]]] = defaultdict(list)
        time_of, satellite_of = cache(from_iso), cache(satellite_id)
        for table in tables:
            for line in table.comments:
                if _MARK not in line or (words := line.split())[0] != _MARK:
                    continue
                try:
                    numbers = list(map(int, words[3:]))
                    if len(words) != _WORDS or min(numbers[:2]) < 0:
                        raise ValueError
                    if max(map(abs, numbers)) > _LARGEST:
                        raise ValueError
                    rows[time_of(words[2])].append([satellite_of(words[1]), *numbers])
                except (ValueError, InputError):
                    message = f"{table.source}: cannot read the quality line {line!r}"
                    raise InputError(message) from None
        self._times = sorted(rows)
        self._qualities = [_quality_of(rows[time]) for time in self._times]

    def at(self, time: GpsTime) -> RangeQuality | None:
        """Give the newest quality, unless it is too old."""
        passed = bisect_right(self._times, time)
        is_valid = passed and time - self._times[passed - 1] <= OLDEST_RANGE_QUALITY
        return self._qualities[passed - 1] if is_valid else None


def _quality_of(rows: list[list[int]]) -> RangeQuality:
    table = np.array(rows)
    return RangeQuality(
        table[:, 0].copy(), table[:, 1] / 1e3, table[:, 2] / 1e3, table[:, 3:] * 1e3
    )
