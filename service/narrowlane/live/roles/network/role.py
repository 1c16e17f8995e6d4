"""The network role drives the network's epoch sequence from the bus.

Each epoch passes three stages in order, and a later one may follow closely.

1. It is released once the stations' data has arrived, and the orbits for it go out.
2. It is closed with those stations' residuals, and its clocks go back to the stations.
3. It is served to the rovers once the previous epoch's ambiguities have given their FCBs.
"""

import copy
import logging
import threading
import time as clock
from collections import deque
from dataclasses import replace

import redis

from narrowlane.gnss.antenna_models import model_of
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.time import FOREVER, MINUTE, GpsTime, to_iso
from narrowlane.live.bus.health import HEARTBEAT_S, StationAvailability
from narrowlane.live.bus.registry import RestoringRegistry
from narrowlane.live.bus.topics import (
    CLOCKS,
    CORRECTIONS,
    FCBS,
    ORBITS,
    EpochCorrections,
    OrbitWindow,
)
from narrowlane.live.process import Process
from narrowlane.live.roles.network.clock_source import clock_source_for
from narrowlane.live.roles.network.epoch_sync import EpochBatch
from narrowlane.live.roles.network.recovery import NetworkState, ResumePoint, checkpoint_slot
from narrowlane.live.roles.product_supply import ProductSupply
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.network.fcb import FcbSettings
from narrowlane.network.node import NetworkSettings
from narrowlane.network.orbit_blending import NODE_INTERVAL

log = logging.getLogger(__name__)

_EPOCHS_IN_FLIGHT = 24
"""Stations cannot run far ahead of their orbits, so this bounds the reports in Redis too."""


class NetworkRole:
    """The role turns the stations' reports into the corrections for the rovers."""

    def __init__(self, process: Process, products: Products, since_s: float) -> None:
        """Resume from the checkpoint, or else take the data that has arrived since `since_s`."""
        self._process, self._bus, self._notices = process, process.bus, Notices()
        chosen = process.config.network
        fcb = FcbSettings(method=chosen.fcb, mask_deg=chosen.fcb_mask)
        settings = NetworkSettings(fcb=fcb, ifcb=chosen.ifcb, adjustment=chosen.adjustment)
        self._antenna_model = model_of(products.antennas)
        self.source = clock_source_for(process, products, settings, self._notices, int(since_s))
        self.slot, self._epochs = checkpoint_slot(process), 0
        self._registry, self._refreshed_s = RestoringRegistry(process, "station"), -HEARTBEAT_S
        self._released: deque[tuple[EpochBatch, OrbitInterpolator | None]] = deque()
        self._orbit_interval = self._saved_orbit_interval = -FOREVER
        self._window: list[OrbitWindow] = []
        self._mistimed: set[str] = set()

        def new_state() -> NetworkState:
            return NetworkState(process, self.source, settings, since_s)

        def loaded(record: StateRecord) -> tuple[NetworkState, ResumePoint]:
            state = new_state()
            return state, state.load(record)

        self._state, point = self.slot.restore(loaded) or (new_state(), None)
        self._inbox, self._sequence = self._state.inbox, self._state.sequence
        self._synchroniser = self._inbox.synchroniser
        process.health.attendance = self._synchroniser.availability
        if point:
            self._state.resume(point)
            self._note_orbit_interval(self._inbox.closed_time)
            self.save()
        else:
            self._inbox.follow(since_s, since_s)

    def renew(self, products: Products) -> None:
        """Go on with new products."""
        self._antenna_model = model_of(products.antennas)
        self.source.renew(products)

    def save(self, *, final: bool = False) -> None:
        """Store a checkpoint, once an epoch has been closed. `final` says that none follows."""
        read_s = self._inbox.reader.read_until_s
        open_s = [self._synchroniser.oldest_stamp_s(), *(b.stamp_s for b, _ in self._released)]
        point = ResumePoint(min(read_s, *open_s), read_s, final)
        if self._inbox.closed_time > -FOREVER:
            self.slot.save(self._state.save(point), self._epochs)
        self._saved_orbit_interval = self._orbit_interval

    def work(self) -> bool:
        """Do one round. Give False if the network has followed a wrong time, and must restart."""
        self._inbox.read()
        now_s = self._inbox.reader.read_until_s
        if clock.monotonic() - self._refreshed_s > HEARTBEAT_S:
            self._refresh()
        while self._release_next(now_s) | self._close_next() | self._serve_next():
            for notice in self._notices.take():
                self._process.announce(notice, "network")
        if self.slot.is_due(self._epochs) or self._orbit_interval != self._saved_orbit_interval:
            self.save()
        return not self._synchroniser.has_time_fault(now_s)

    def _release_next(self, now_s: float) -> bool:
        """Release the next epoch, given that all arrivals before `now_s` have been read."""
        has_room = len(self._released) + len(self._sequence.awaiting_biases) < _EPOCHS_IN_FLIGHT
        batch = self._synchroniser.next(now_s) if has_room else None
        if batch:
            self._released.append((batch, self.source.orbits.publish_for(batch.time)))
            self._note_orbit_interval(batch.time)
        return batch is not None

    def _close_next(self) -> bool:
        if not self._released:
            return False
        batch, orbits = self._released[0]
        if not (self._inbox.has_residuals(batch) and self.source.is_ready(batch.time)):
            return False
        self._released.popleft()
        self._epochs += 1
        self._inbox.count_missing_residuals(batch)
        residuals = self._inbox.take_residuals(batch.time, batch.stations)
        predicted = orbits.at(batch.time) if orbits else None
        epoch = self._sequence.estimate_clocks(batch.time, predicted, residuals)
        for name in epoch.stations:
            self._synchroniser.availability.get(name, StationAvailability()).used += 1
        self._bus.publish(CLOCKS, EpochCorrections(*epoch))
        self._inbox.expect_ambiguities(batch.time, batch.stamp_s)
        return True

    def _serve_next(self) -> bool:
        sequence = self._sequence
        previous = sequence.awaiting_ambiguities
        if previous and self._inbox.has_ambiguities(previous):
            ambiguities = self._inbox.take_ambiguities(previous.time)
            if fcbs := sequence.estimate_fcbs(ambiguities):
                self._bus.publish(FCBS, fcbs)
        if not sequence.can_complete():
            return False
        epoch = sequence.complete_next()
        if epoch.corrections:
            named = replace(epoch.corrections, antenna_model=self._antenna_model)
            epoch = epoch._replace(corrections=named)
        self._bus.publish(CORRECTIONS, EpochCorrections(*epoch))
        if epoch.corrections:
            self._process.health.last_epoch = to_iso(epoch.time)
        return True

    def _note_orbit_interval(self, time: GpsTime) -> None:
        if time // NODE_INTERVAL != self._orbit_interval:
            self._orbit_interval, self._window = time // NODE_INTERVAL, self._bus.newest(ORBITS)

    def _refresh(self) -> None:
        """Take up changes of the stations and the orbits, and bring the health up to date."""
        self._refreshed_s = clock.monotonic()
        self._synchroniser.keep_only(self._registry.current())
        self.source.orbits.poll()
        self._show_wrong_times()
        if self._window and not self._bus.redis.exists(self._bus.key(ORBITS.name)):
            self._bus.publish(ORBITS, self._window[0])  # Workers that start later need it.

    def _show_wrong_times(self) -> None:
        warnings, mistimed = self._process.health.warnings, self._synchroniser.mistimed
        for name in self._mistimed - mistimed.keys():
            warnings.pop(f"time {name}", None)
        for name, lead in mistimed.items():
            warnings[f"time {name}"] = (
                f"station {name} is set aside: its time is {abs(lead) // MINUTE} min "
                f"{'ahead of' if lead > 0 else 'behind'} the network's"
            )
            self._process.warn(f"time {name}", warnings[f"time {name}"])
        self._mistimed = set(mistimed)


def run_network(process: Process, products: Products, supply: ProductSupply | None = None) -> None:
    """Run the role until the process stops, and start it afresh after each time fault."""
    process.bus.redis.retry_until(process.stopping)
    since_s = process.started_s
    while not process.stopping.is_set():
        # A network's downloads and streams end with it, which may be before the process does.
        own = copy.copy(process)
        own.stopping = threading.Event()
        try:
            _run_until_time_fault(NetworkRole(own, products, since_s), process, supply)
        finally:
            own.stopping.set()
        if not process.stopping.is_set():
            since_s, products = process.bus.now_s(), supply.read() if supply else products


def _run_until_time_fault(
    role: NetworkRole, process: Process, supply: ProductSupply | None
) -> None:
    process.declare_ready()
    try:
        while role.work():
            if process.stopping.is_set():
                if not process.replaced_by:
                    role.save(final=True)
                return
            if supply and supply.is_renewed():
                role.renew(supply.read())
    except redis.RedisError:
        raise
    except Exception:
        role.slot.discard()  # Its successor would fail in the same way.
        raise
    log.warning("most stations are far behind the network's time; it starts afresh at theirs")
    role.slot.discard()
    for subject in [each for each in process.health.warnings if each.startswith("time ")]:
        del process.health.warnings[subject]
