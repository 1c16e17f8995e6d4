"""The network role saves a checkpoint, from which a successor resumes.

The successor loads the checkpoint, and repeats the epochs that were closed after it with the same
stations. Unless that gives the clocks that were published, it steps all discontinuity counters.
"""

import logging
from dataclasses import dataclass

import numpy as np

from narrowlane.gnss.choices import Atmosphere
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import expected_systems
from narrowlane.live.bus.codec import decode, encode
from narrowlane.live.bus.topics import CLOCKS, CORRECTIONS, FCBS, ORBITS, EpochCorrections
from narrowlane.live.checkpoints.store import CheckpointSlot
from narrowlane.live.process import Process
from narrowlane.live.roles.network.atmosphere import LiveAtmosphereNode
from narrowlane.live.roles.network.clock_source import ClockSource
from narrowlane.live.roles.network.inbox import Inbox
from narrowlane.network.epoch_sequence import EpochSequence, NetworkEpoch
from narrowlane.network.node import BiasNode, NetworkSettings
from narrowlane.transport.addresses import StreamAddress

log = logging.getLogger(__name__)

_COUNTERS_PER_RUN = 10**6
"""A run's counters begin at this times its start in Unix seconds, so that none is ever repeated."""
_SAME_CLOCK_M = 0.005


@dataclass(frozen=True)
class ResumePoint:
    """A resume point says where in the streams a successor takes up the work."""

    arrivals_s: float
    """No arrival before this time on Redis's clock belongs to an epoch that was still open."""
    reports_s: float
    """The reports had been read up to this time on Redis's clock."""
    final: bool
    """The role was stopping, so it closed no epoch after this."""


class NetworkState:
    """This is all of the network role that outlives a restart."""

    def __init__(
        self, process: Process, source: ClockSource, settings: NetworkSettings, start_s: float
    ) -> None:
        self._process, self.source = process, source
        self.inbox = Inbox(process, source.orbits)
        self.sequence = EpochSequence(source, BiasNode(settings), int(start_s) * _COUNTERS_PER_RUN)
        self.sequence.adjustment = source.new_adjustment()
        if process.config.network.atmosphere == Atmosphere.REGIONAL:
            self.sequence.atmosphere = LiveAtmosphereNode(process, settings.cadence)

    def save(self, point: ResumePoint) -> StateRecord:
        """Give the state record."""
        sequence, completed = self.sequence, self.sequence.awaiting_ambiguities
        return StateRecord(
            "network role",
            clock_source=self.source.save(),
            bias_node=sequence.bias_node.save(),
            atmosphere=sequence.atmosphere and sequence.atmosphere.save(),
            adjustment=sequence.adjustment and sequence.adjustment.save(),
            counter_offset=sequence.counter_offset,
            awaiting_biases=[_message_of(each) for each in sequence.awaiting_biases],
            awaiting_ambiguities=_message_of(completed) if completed else None,
            inbox=self.inbox.save(),
            arrivals_s=point.arrivals_s,
            reports_s=point.reports_s,
            final=point.final,
        )

    def load(self, record: StateRecord) -> ResumePoint:
        """Take up what `save` gave. After a damaged record, only the source is still usable."""
        record.expect("network role")
        sequence, completed = self.sequence, record["awaiting_ambiguities"]
        point = ResumePoint(record["arrivals_s"], record["reports_s"], record["final"])
        sequence.bias_node.load(record["bias_node"])
        if sequence.atmosphere and record.get("atmosphere"):
            sequence.atmosphere.load(record["atmosphere"])
        if sequence.adjustment and record.get("adjustment"):
            sequence.adjustment.load(record["adjustment"])
        sequence.counter_offset = record["counter_offset"]
        sequence.awaiting_biases.extend(map(_epoch_from, record["awaiting_biases"]))
        sequence.awaiting_ambiguities = _epoch_from(completed) if completed else None
        self.inbox.load(record["inbox"])
        self.source.load(record["clock_source"])
        return point

    def resume(self, point: ResumePoint) -> None:
        """Catch up with the streams, and repeat what the predecessor did after its checkpoint."""
        bus, inbox, saved_time = self._process.bus, self.inbox, self.inbox.closed_time
        published = [each for each in bus.since(CLOCKS, point.reports_s) if each.time > saved_time]
        for epoch in published:
            inbox.expect_ambiguities(epoch.time, point.reports_s)
        inbox.synchroniser.released = published[-1].time if published else saved_time
        bus.skip_published_since(CORRECTIONS, point.reports_s)
        bus.skip_published_since(FCBS, point.reports_s)
        bus.skip_published_since(ORBITS, 0.0)
        inbox.follow(point.arrivals_s, point.reports_s)
        inbox.catch_up()
        repeated = [self._repeat(epoch) for epoch in published]
        # While the stream still holds the checkpoint's epoch, it has lost none of the later ones.
        none_lost = any(bus.between(CLOCKS, saved_time, saved_time + 1)) or point.final
        if not (all(repeated) and none_lost):
            log.warning("the last epochs before the restart cannot be repeated; all counters step")
            self.sequence.counter_offset = int(self._process.started_s) * _COUNTERS_PER_RUN
        self.source.orbits.publish_for(inbox.closed_time)
        bus.end_replay(ORBITS)

    def _repeat(self, published: EpochCorrections) -> bool:
        """Estimate an epoch's clocks again, and tell whether they are the published ones."""
        time, orbits = published.time, self.source.orbits.publish_for(published.time)
        residuals = self.inbox.take_residuals(time, published.stations)
        ours = self.sequence.estimate_clocks(time, orbits.at(time) if orbits else None, residuals)
        # The stations' ambiguities rest on the published clocks, so those go to the rovers.
        self.sequence.awaiting_biases[-1] = _epoch_of(published)
        return _are_same_clocks(ours.corrections, published.corrections)


def checkpoint_slot(process: Process) -> CheckpointSlot:
    """Give the role's slot, which accepts only a checkpoint made under the same settings."""
    config = process.config
    # Nothing depends on the atmosphere, so it may be switched on or off without a fresh start.
    methods = config.network.model_dump(mode="json", exclude_defaults=True, exclude={"atmosphere"})
    ssr = config.ssr
    stream = [str(StreamAddress.parse(ssr.url)), ssr.use, ssr.point] if ssr else False
    # The default has gained systems since release 0.1.0, and a state can take those on.
    return CheckpointSlot(process, "network", [methods, expected_systems(config.systems), stream])


def _are_same_clocks(ours: Corrections | None, theirs: Corrections | None) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    return np.array_equal(ours.discontinuity, theirs.discontinuity) and np.allclose(
        ours.ephemeris.clock_m, theirs.ephemeris.clock_m, rtol=0, atol=_SAME_CLOCK_M
    )


def _message_of(epoch: NetworkEpoch) -> bytes:
    return encode(EpochCorrections(*epoch))


def _epoch_from(message: bytes) -> NetworkEpoch:
    return _epoch_of(decode(EpochCorrections, message))


def _epoch_of(message: EpochCorrections) -> NetworkEpoch:
    return NetworkEpoch(message.time, message.stations, message.corrections)
