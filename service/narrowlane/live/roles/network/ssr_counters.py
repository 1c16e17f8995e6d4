"""This module continues the discontinuity counters of another provider's stream over a restart.

A receiver counts each satellite's discontinuities from its own start, by comparing the provider's
four-bit counters with the previous ones. So the checkpoint holds the last message of each kind, and
the counts up to those. A successor's receiver takes these messages first, and then notices whatever
the provider has changed meanwhile. It also has the biases and orbits that are sent only rarely.
"""

from collections import deque
from dataclasses import replace

import numpy as np

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.ssr.messages import epoch_near, read_ssr
from narrowlane.formats.rtcm.ssr.records import SsrMessage
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.state_record import StateRecord
from narrowlane.gnss.systems import SATELLITE_LIMIT
from narrowlane.gnss.time import HOUR, GpsTime

_COUNTERS_PER_RUN = 10**6
"""A run's counters begin at this times its start in Unix seconds, so that none is ever repeated."""
_MOST_PENDING, _MOST_PARTS = 1024, 16


class SsrCounters:
    """This turns a receiver's counts into counters that differ wherever the datums may."""

    def __init__(self, started_s: float) -> None:
        self._offsets = np.full(SATELLITE_LIMIT, int(started_s) * _COUNTERS_PER_RUN)
        self._record: StateRecord | None = None
        self._pending: deque[tuple[SsrMessage, bytes]] = deque(maxlen=_MOST_PENDING)
        """These messages are not yet part of an epoch that was counted."""
        self._latest: dict[tuple[str, ...], tuple[GpsTime, list[bytes]]] = {}
        """Each kind of message stands with its last time, and with its parts of that time."""

    def note(self, payload: bytes) -> None:
        """Take a message that the receiver has taken, and ignore it unless it is SSR."""
        try:
            if message := read_ssr(payload):
                self._pending.append((message, payload))
        except MalformedError:
            return  # The receiver reports it.

    def count(self, corrections: Corrections) -> Corrections:
        """Give the receiver's newest epoch with the counters to publish."""
        now, pending = corrections.time, list(self._pending)
        self._pending.clear()
        for message, payload in pending:
            time = epoch_near(message, now)
            if time > now:
                self._pending.append((message, payload))
                continue
            kind = message.format, message.system, message.content
            before, parts = self._latest.pop(kind, (time, []))
            self._latest[kind] = (
                time,
                [*parts, payload][-_MOST_PARTS:] if before == time else [payload],
            )
        self._latest = {k: each for k, each in self._latest.items() if 0 <= now - each[0] < HOUR}
        counters = corrections.discontinuity + self._offsets[corrections.satellites]
        self._record = StateRecord(
            "ssr counters",
            messages=[each for _, parts in self._latest.values() for each in parts],
            satellites=corrections.satellites,
            counters=counters,
            has_phase_biases=np.isfinite(corrections.phase_bias_m).any(axis=1),
        )
        return replace(corrections, discontinuity=counters)

    def save(self) -> StateRecord | None:
        """Give the state record as of the last epoch that was counted, if there was one."""
        return self._record

    def load(self, record: StateRecord) -> list[bytes]:
        """Take up what `save` gave, and give the messages that the receiver must take first.

        A satellite's counter continues only if these messages show what the provider's was.
        """
        record.expect("ssr counters")
        payloads, satellites = list(record["messages"]), record["satellites"]
        messages = [message for each in payloads if (message := read_ssr(each))]
        phased = [satellite for each in messages for satellite in each.phases]
        known = record["has_phase_biases"] & np.isin(satellites, phased) if phased else slice(None)
        self._offsets[satellites[known]] = record["counters"][known]
        self._record = record
        return payloads
