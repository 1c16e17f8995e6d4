"""Leave out a receiver's family of satellites while its phases slip all the time.

Some receivers slip on both bands so that the geometry-free test sees nothing. The clock filter
finds such a slip only where other stations outvote it, and otherwise takes it into the clock.
"""

from dataclasses import dataclass, field

import numpy as np

from narrowlane.estimation.keyed_array import KeyedArray
from narrowlane.estimation.states import state_names
from narrowlane.estimation.statistics import group_medians, group_sums
from narrowlane.gnss.arrays import Bools
from narrowlane.gnss.cadence import is_due
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.time import FOREVER, MINUTE, SECOND, GpsTime
from narrowlane.network.arcs import Arcs, receiver_keys

_INTERVAL, _LONGEST_STEP = 30 * SECOND, MINUTE
_SLIP_M = 0.17
"""Satellite clocks and the troposphere change a phase by less than this in such a step."""
_MASK_RAD = np.radians(10.0)
_FORGETTING, _PRIOR_CHANGES = 0.975, 30.0
"""The counts cover about 20 minutes, and begin as if so many changes had been sound."""
_LEAVING_SHARE, _RETURNING_SHARE = 0.15, 0.05
_TABLES = "phases", "slips", "changes", "left_out"


@dataclass
class ReceiverScreening:
    """This counts the steps in each receiver's phases, by station and family."""

    time: GpsTime = -FOREVER
    phases: KeyedArray = field(default_factory=KeyedArray)
    slips: KeyedArray = field(default_factory=KeyedArray)
    changes: KeyedArray = field(default_factory=KeyedArray)
    left_out: KeyedArray = field(default_factory=KeyedArray)

    def slipping(self, arcs: Arcs) -> Bools:
        """Take an epoch, and mark the arcs of the receivers that slip too often."""
        if is_due(arcs.time, self.time, _INTERVAL):
            self._count(arcs)
        return self.left_out.values_of(receiver_keys(arcs.station_count)[arcs.receivers], 0.0) > 0

    def save(self) -> StateRecord:
        """Give the state record of the counts."""
        tables = {name: getattr(self, name).save() for name in _TABLES}
        return StateRecord("receiver screening", time=self.time, **tables)

    def load(self, record: StateRecord) -> None:
        """Continue from a record that `save` gave."""
        record.expect("receiver screening")
        self.time = record["time"]
        for name in _TABLES:
            setattr(self, name, KeyedArray.from_record(record[name]))

    def _count(self, arcs: Arcs) -> None:
        names = state_names(0, arcs.stations, arcs.satellites, arcs.arcs[:, 0])
        tested = (arcs.elevation_rad > _MASK_RAD) & (arcs.time - self.time <= _LONGEST_STEP)
        change_m = np.where(tested, arcs.phase_m - self.phases.values_of(names), np.nan)
        change_m -= group_medians(change_m, arcs.stations, arcs.station_count)[arcs.stations]
        self.time, self.phases = arcs.time, KeyedArray(names, arcs.phase_m)
        # A satellite's own step shows at most of its stations, and is no receiver's fault.
        stepped, known = np.abs(change_m) > _SLIP_M, np.isfinite(change_m)
        steady = np.bincount(arcs.satellites, known & ~stepped)[arcs.satellites]
        stepping = np.bincount(arcs.satellites, stepped)[arcs.satellites]
        known &= steady >= stepping

        receivers = receiver_keys(arcs.station_count)
        slips, changes = (
            _FORGETTING * before.values_of(receivers, 0.0)
            + group_sums(rows.astype(np.float64), arcs.receivers, receivers.size)
            for before, rows in ((self.slips, known & stepped), (self.changes, known))
        )
        limit = np.where(self.left_out.values_of(receivers, 0.0), _RETURNING_SHARE, _LEAVING_SHARE)
        self.slips, self.changes = KeyedArray(receivers, slips), KeyedArray(receivers, changes)
        too_many = slips > limit * (changes + _PRIOR_CHANGES)
        self.left_out = KeyedArray(receivers, too_many.astype(np.float64))
