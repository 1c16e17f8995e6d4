"""Another provider's SSR stream gives orbits and clocks to a network that adds IFCB and FCB."""

import time as clock
from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import islice, pairwise

import numpy as np

from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import OrbitTable, Products
from narrowlane.gnss.reports import ResidualReport
from narrowlane.gnss.rows import take_rows
from narrowlane.gnss.satellites import system_letter
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.time import FOREVER, MINUTE, SECOND, GpsTime, to_iso
from narrowlane.live.bus.codec import decode, encode
from narrowlane.live.bus.topics import ORBITS, SSR_EPOCHS, EpochCorrections, OrbitWindow
from narrowlane.live.process import Process
from narrowlane.live.roles.network.ssr_stream import SsrStream, StreamEpoch
from narrowlane.models.satellite.orbits import OrbitInterpolator
from narrowlane.network.clocks.external import MAX_CLOCK_AGE, ExternalClockNode, extrapolated_orbits
from narrowlane.network.node import NetworkSettings
from narrowlane.network.orbit_blending import NODE_INTERVAL
from narrowlane.transport.clock import is_real_speed

_EPOCHS_KEPT = 360
_OLDEST_ORBITS = 2 * MINUTE
_LONGEST_BLOCK_S = 5.0


class _StreamBuffer:
    """This holds the stream's recent epochs, and knows whether more are worth waiting for."""

    def __init__(self, process: Process, products: Products, notices: Notices) -> None:
        assert process.config.ssr is not None
        self.stream, self._wait_s = SsrStream(process, products, notices), process.config.ssr.wait_s
        self._bus = process.bus
        self.needed: GpsTime = FOREVER
        """In a replay, the stream is held back rather than this time forgotten."""
        self._held: deque[StreamEpoch] = deque(maxlen=_EPOCHS_KEPT)
        self._waiting_since_s: float | None = None

    def receive(self, wait_s: float = 0.0) -> None:
        while not self._is_far_ahead() and (epochs := self.stream.read(wait_s)) is not None:
            for time, corrections in epochs:
                self._bus.publish(SSR_EPOCHS, EpochCorrections(time, (), corrections))
                self.hold(time, corrections)
            wait_s = 0.0

    def hold(self, time: GpsTime, corrections: Corrections | None) -> None:
        while self._held and self._held[-1][0] >= time:
            self._held.pop()
        self._held.append((time, corrections))
        self._waiting_since_s = None

    def _is_far_ahead(self) -> bool:
        held, half = self._held, _EPOCHS_KEPT // 2
        return len(held) > half and held[-half][0] > self.needed and not is_real_speed(held[-1][0])

    def is_awaited(self, time: GpsTime) -> bool:
        """After one wait in vain, nothing waits until the stream has another epoch."""
        last = [each for each, _ in islice(reversed(self._held), 5)]
        interval = min((later - earlier for later, earlier in pairwise(last)), default=1)
        if last and time < last[0] + min(interval, MAX_CLOCK_AGE):
            return False
        self._waiting_since_s = self._waiting_since_s or clock.monotonic()
        return clock.monotonic() - self._waiting_since_s < self._wait_s

    def latest_at(self, time: GpsTime) -> Corrections | None:
        return next((each for own, each in reversed(self._held) if own <= time), None)


class SsrOrbits:
    """This orbit source extrapolates the stream's orbits over each orbit interval."""

    def __init__(self, process: Process, epochs: _StreamBuffer, run: int) -> None:
        self._process, self._epochs, self.run = process, epochs, run
        self._interval_start = -FOREVER
        self._orbits: OrbitInterpolator | None = None
        self.window: OrbitWindow | None = None
        """This window was published last."""
        self.inherited: dict[GpsTime, OrbitTable] = {}
        """A predecessor has published these orbits, and so the stations have modelled with them."""

    def poll(self) -> None:
        """Take in what the stream has sent."""
        self._epochs.receive()

    def publish_for(self, time: GpsTime) -> OrbitInterpolator | None:
        """Give this epoch's orbits. They go to the stations once in each orbit interval."""
        interval_start, process = time - time % NODE_INTERVAL, self._process
        if table := self.inherited.pop(interval_start, None):
            self._publish(interval_start, table)
        if interval_start == self._interval_start and self._orbits:
            return self._orbits
        given, source = self._given(time), self._epochs.stream.address.mountpoint or "SSR"
        if given or interval_start != self._interval_start:
            table = extrapolated_orbits(given, interval_start, source) if given else None
            self._publish(interval_start, table)
        if given:
            process.health.product_ages_s["orbits"] = (time - given.time) // SECOND
            process.health.warnings.pop("orbits", None)
        else:
            message = f"no orbits for {to_iso(time)} from {self._epochs.stream.address}"
            process.health.warnings["orbits"] = message
            process.warn("orbits", message)
        return self._orbits

    def _publish(self, interval_start: GpsTime, table: OrbitTable | None) -> None:
        self.window = OrbitWindow(interval_start, self.run, table)
        self._process.bus.publish(ORBITS, self.window)
        self._interval_start = interval_start
        self._orbits = OrbitInterpolator(table) if table else None
        self._process.health.orbit_files = table.source if table else None

    def _given(self, time: GpsTime) -> Ephemeris | None:
        """In a replay the stations may be minutes ahead of the stream, so it gets a moment."""
        epochs, limit_s = self._epochs, clock.monotonic() + _LONGEST_BLOCK_S
        epochs.needed = time if self._orbits is None else epochs.needed
        epochs.receive()
        while not is_real_speed(time) and epochs.is_awaited(time) and clock.monotonic() < limit_s:
            if self._process.stopping.wait(0.02):
                break
            epochs.receive()
        if (given := epochs.latest_at(time)) is None or time - given.time > _OLDEST_ORBITS:
            return None
        systems = self._process.config.systems
        rows = np.flatnonzero(
            [system_letter(each) in systems for each in given.satellites.tolist()]
        )
        return take_rows(given.ephemeris, rows) if rows.size else None


class SsrClocks:
    """This clock source takes the stream's clocks, and estimates only the IFCB."""

    def __init__(
        self,
        process: Process,
        products: Products,
        settings: NetworkSettings,
        notices: Notices,
        run: int,
    ) -> None:
        self._process, self._epochs = process, _StreamBuffer(process, products, notices)
        self._new_node = partial(ExternalClockNode, products.biases, settings, notices)
        self._node = self._new_node()
        self.orbits = SsrOrbits(process, self._epochs, run)

    def new_adjustment(self) -> None:
        """Give none, since the orbits are the provider's."""

    def is_ready(self, time: GpsTime) -> bool:
        """Say no, for up to `ssr.wait_s`, while the stream has yet to come to this epoch."""
        self._epochs.needed = time
        self._epochs.receive()
        return not self._epochs.is_awaited(time)

    def step(self, predicted: Ephemeris, reports: Sequence[ResidualReport]) -> Corrections | None:
        """Give the stream's clocks for this epoch, with the IFCB from the residuals."""
        time, given = predicted.time, self._epochs.latest_at(predicted.time)
        if given is None or time - given.time > MAX_CLOCK_AGE:
            message = f"no clocks for {to_iso(time)} from {self._epochs.stream.address}"
            self._process.health.warnings["clocks"] = message
            self._process.warn("clocks", message)
        else:
            self._process.health.warnings.pop("clocks", None)
        return self._node.step(predicted, given, reports)

    def renew(self, products: Products) -> None:
        """Keep the products of the start, since the stream's state cannot move to new ones."""

    def save(self) -> StateRecord:
        """Give the state record of the IFCB, the datums, the stream and the present orbits."""
        return StateRecord(
            "ssr clocks",
            clock_node=self._node.save(),
            stream=self._epochs.stream.save(),
            window=self.orbits.window and encode(self.orbits.window),
            run=self.orbits.run,
        )

    def load(self, record: StateRecord) -> None:
        """Take up what `save` gave, and what Redis holds of this run's orbits and clocks.

        A damaged record changes nothing.
        """
        record.expect("ssr clocks")
        bus, node, run = self._process.bus, self._new_node(), int(record["run"])
        node.load(record["clock_node"])
        windows = [decode(OrbitWindow, record["window"])] if record["window"] else []
        windows += [each for each in bus.since(ORBITS, run) if each.run == run]
        self._epochs.stream.load(record["stream"])
        self._node, self.orbits.run = node, run
        self.orbits.inherited = {each.time: each.table for each in windows if each.table}
        self._epochs.needed = windows[0].time if windows else FOREVER
        for epoch in bus.since(SSR_EPOCHS, run):
            self._epochs.hold(epoch.time, epoch.corrections)
