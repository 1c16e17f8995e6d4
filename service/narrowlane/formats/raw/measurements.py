"""This module holds what the UBX and SBF readers share: it turns measurements into epochs."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from typing import NamedTuple

import numpy as np

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.lock import SETTLED_MS
from narrowlane.gnss.channels import Channels, channel_of, frequency_scale, with_channels
from narrowlane.gnss.constants import LIGHT_SPEED_M_S
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.satellites import Satellite
from narrowlane.gnss.signals import Signal, signal_id
from narrowlane.gnss.systems import BANDS
from narrowlane.gnss.time import MILLISECOND, SECOND, WEEK, GpsTime

_LAST_WEEK = 4095
_LOCK_TOLERANCE_MS = 25
"""Lock times count in steps of up to 20 ms, and a clock reset moves the time tags as much."""


class Carrier(NamedTuple):
    """This is a signal of a processed system, with its frequency."""

    system: str
    signal: Signal
    cycles_per_m: float


def carrier(system: str, code: str) -> Carrier:
    """Look up a RINEX code such as `1C` in a system's bands."""
    (band,) = (each for each in BANDS[system] if each.digit == int(code[0]))
    return Carrier(system, signal_id(code), band.frequency_hz / LIGHT_SPEED_M_S)


class Measurement(NamedTuple):
    """This is one signal at one epoch. NaN marks what the receiver calls invalid."""

    satellite: Satellite
    signal: Signal
    code_m: float
    phase_cycles: float
    strength_db_hz: float
    half_cycle: bool
    lock_ms: float
    """This is infinite once the receiver's counter has stopped at its limit."""
    half_subtracted: bool = False
    """The receiver has taken half a cycle off the phase, which steps when this changes."""


def text_field(field: bytes) -> str:
    """Read a text that is padded with zeros."""
    text = field.partition(b"\0")[0].decode("latin-1")
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def time_of(week: int, second: float) -> GpsTime:
    """Join a GPS week and a time of week, or raise MalformedError."""
    if week > _LAST_WEEK or not -1 <= second <= WEEK / SECOND + 1:
        raise MalformedError("its time is impossible")
    return week * WEEK + round(second * SECOND)


class RawReader(ABC):
    """A reader follows one receiver's messages of one protocol."""

    def __init__(self, site: Site, notices: Notices, longest_lock_ms: int) -> None:
        """Every lock time counter of the protocol reaches at least `longest_lock_ms`."""
        self.site, self.notices = site, notices
        self.messages = Counter[str]()
        """This counts every sound message by its type."""
        self.satellites = set[Satellite]()
        """These have been measured, whether or not their system is processed."""
        self._longest_lock_ms = longest_lock_ms
        self._phases: dict[tuple[Satellite, Signal], tuple[GpsTime, float, bool]] = {}
        self._channels: Channels = ()

    @abstractmethod
    def take(self, message: bytes) -> Epoch | None:
        """Read one message, or raise MalformedError."""

    @abstractmethod
    def why_no_epochs(self) -> str:
        """Say why the messages so far gave no epoch, and what to do about it."""

    def _on_channel(self, tracked: Carrier, satellite: Satellite, channel: int) -> Carrier:
        """Note a GLONASS satellite's channel, and give the signal at that channel's frequency."""
        if channel_of(self._channels, satellite) != channel:
            self._channels = with_channels(self._channels, {satellite: channel})
        return tracked._replace(cycles_per_m=tracked.cycles_per_m * frequency_scale(channel))

    def _epoch(
        self, time: GpsTime, measurements: list[Measurement], all_slipped: bool = False
    ) -> Epoch | None:
        """Give each observed signal once, in order."""
        observed = {
            each[:2]: each
            for each in reversed(measurements)
            if not (math.isnan(each.code_m) and math.isnan(each.phase_cycles))
        }
        if not observed:
            return None
        rows = sorted(observed.values())
        lost_lock = np.array([self._lost_lock(time, row) for row in rows]) | all_slipped
        satellites, signals, code_m, phase_cycles, strength_db_hz, half_cycle, *_ = zip(
            *rows, strict=True
        )
        phased = np.isfinite(phase_cycles)
        return Epoch(
            time,
            self.site,
            np.array(satellites),
            np.array(signals),
            np.array(code_m),
            np.array(phase_cycles),
            np.array(strength_db_hz, np.float64),
            lost_lock & phased,
            np.array(half_cycle) & phased,
            glonass_channels=self._channels,
        )

    def _lost_lock(self, time: GpsTime, row: Measurement) -> bool:
        """Compare a phase's lock time with the time since it was last valid, and note both."""
        if math.isnan(row.phase_cycles):
            return False
        lock_ms, before = min(row.lock_ms, self._longest_lock_ms), self._phases.get(row[:2])
        self._phases[row[:2]] = time, lock_ms, row.half_subtracted
        if before is None:
            return row.lock_ms < SETTLED_MS
        gap_ms = (time - before[0]) / MILLISECOND
        return (
            gap_ms < 0
            or row.lock_ms < max(gap_ms - _LOCK_TOLERANCE_MS, 1)
            or lock_ms < before[1]
            or row.half_subtracted != before[2]
        )
