"""Join all stations' reports of one epoch into one table, with a row per station and satellite."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from narrowlane.gnss.arrays import Bools, Floats, Ints
from narrowlane.gnss.reports import AmbiguityReport, ResidualReport
from narrowlane.gnss.rows import stack_rows
from narrowlane.gnss.satellites import system_index
from narrowlane.gnss.signals import ifcb_share
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import Family
from narrowlane.gnss.time import HOUR, GpsTime
from narrowlane.models.weighting import elevation_factor

STATION_TIMEOUT = HOUR
"""After this silence a station's number is free again. Estimators must forget it sooner."""
_KEYS_PER_FOUR_FAMILIES = 1 << 16


@dataclass(frozen=True)
class Arcs(ResidualReport):
    """This table holds the residuals of all stations at one epoch."""

    stations: Ints
    receivers: Ints
    """This numbers each station and family, since a receiver bias belongs to such a pair."""
    station_count: int
    noise_factor: Floats
    """This is the variance at the arc's elevation, relative to that at the zenith."""

    @property
    def ifcb_share(self) -> Floats:
        """Give the IFCB's coefficient in `phase_m`, which is zero for the clock pair."""
        return ifcb_share(self.family, system_index(self.satellites), self.second_band)


@dataclass(frozen=True)
class Ambiguities(AmbiguityReport):
    """This table holds all stations' float ambiguities, with the further columns of `Arcs`."""

    stations: Ints
    receivers: Ints
    station_count: int
    noise_factor: Floats


@dataclass
class StationNumbering:
    """This gives each station a number, which lasts until the station has timed out."""

    numbers: dict[str, int] = field(default_factory=dict)
    last_reported: dict[str, GpsTime] = field(default_factory=dict)

    def arcs(self, time: GpsTime, reports: Sequence[ResidualReport]) -> Arcs:
        """Join one epoch's residual reports."""
        return Arcs(**self._join(time, reports))

    def ambiguities(self, time: GpsTime, reports: Sequence[AmbiguityReport]) -> Ambiguities:
        """Join one epoch's ambiguity reports."""
        return Ambiguities(**self._join(time, reports))

    def save(self) -> StateRecord:
        """Give the state record of the stations' numbers."""
        return StateRecord(
            "station numbering", numbers=self.numbers, last_reported=self.last_reported
        )

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("station numbering")
        self.numbers, self.last_reported = record["numbers"], record["last_reported"]

    def _join(
        self, time: GpsTime, reports: Sequence[ResidualReport | AmbiguityReport]
    ) -> dict[str, Any]:
        """Stack the reports by name, so that the order of their arrival has no effect."""
        reports = sorted(reports, key=lambda report: report.station)
        self._register(time, [report.station for report in reports])
        numbers = [self.numbers[report.station] for report in reports]
        stations = np.repeat(numbers, [report.satellites.size for report in reports])
        rows = stack_rows(reports)
        return vars(rows) | {
            "station": "",
            "time": time,
            "stations": stations,
            "receivers": stations * len(Family) + rows.family,
            "station_count": max(self.numbers.values()) + 1,
            "noise_factor": elevation_factor(rows.elevation_rad),
        }

    def _register(self, time: GpsTime, names: list[str]) -> None:
        """Free the numbers of stations that have timed out, and give new ones the lowest free."""
        self.last_reported |= dict.fromkeys(names, time)
        for name in [
            name for name, heard in self.last_reported.items() if time - heard > STATION_TIMEOUT
        ]:
            del self.numbers[name], self.last_reported[name]
        if new_names := [name for name in names if name not in self.numbers]:
            free = set(range(len(self.last_reported))) - set(self.numbers.values())
            self.numbers |= zip(new_names, sorted(free), strict=False)


def receiver_keys(station_count: int) -> Ints:
    """Give each receiver number the key under which it is stored, whatever the count of families.

    Checkpoints began with four families to a station, so further ones lie beyond all of those.
    """
    station, family = np.divmod(np.arange(station_count * len(Family)), len(Family))
    keys: Ints = 4 * station + family % 4 + _KEYS_PER_FOUR_FAMILIES * (family // 4)
    return keys


def any_in_group(flags: Bools | bool, groups: Ints, count: int) -> Bools:
    """Tell for each of `count` groups whether any of its rows is flagged."""
    found = np.zeros(count, np.bool_)
    found[groups[flags]] = True
    return found
