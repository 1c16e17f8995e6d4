"""Gathers the observation messages that make one epoch."""

from dataclasses import dataclass, field

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.cells import Cells
from narrowlane.formats.rtcm.tables import DAY_MS, WEEK_MS
from narrowlane.formats.text import limits
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.systems import CONSTELLATIONS, GLONASS, QZSS
from narrowlane.gnss.time import MILLISECOND

_LAGS_MS = {letter: system.time_lag // MILLISECOND for letter, system in CONSTELLATIONS.items()}
_NO_MARK = 0
_LATEST_MS = 30_000
"""A message that is older than this is not late: the stream has started over."""
_FEW_EPOCHS = 2


@dataclass(frozen=True)
class ObservationMessage:
    """This record holds one decoded observation message."""

    number: int
    system: str
    level: int
    """The MSM level, or 0 for a legacy message."""
    cells: Cells


@dataclass
class EpochMessages:
    """This record collects the observation messages of one epoch."""

    time_of_week_ms: int
    """In GPS time."""
    parts: list[ObservationMessage] = field(default_factory=list)


@dataclass
class _Follower:
    """This holds back a system's messages until another system's have the same time.

    Real streams tag GLONASS and QZSS wrongly, as with stale leap seconds, and such a tag must not
    end the others' epoch. It is believed only once the system has been alone for a few epochs.
    """

    waiting: EpochMessages = field(default_factory=lambda: EpochMessages(-1))
    lone_epochs: int = 0
    unmatched_epochs: int = 0

    def holds_back(self, time_ms: int, part: ObservationMessage) -> bool:
        """Take a message that is not of the newest epoch, and tell whether it has to wait."""
        if time_ms != self.waiting.time_of_week_ms:
            self.unmatched_epochs += bool(self.waiting.parts) and self.lone_epochs == 0
            self.waiting, self.lone_epochs = EpochMessages(time_ms), self.lone_epochs + 1
        is_held = self.lone_epochs <= _FEW_EPOCHS
        if is_held and len(self.waiting.parts) < limits.EPOCH_MESSAGES:
            self.waiting.parts.append(part)
        return is_held

    def release(self, time_ms: int) -> list[ObservationMessage]:
        """Give the waiting messages if they are of this time. GLONASS need not name the day."""
        if (self.waiting.time_of_week_ms - time_ms) % DAY_MS:
            return []
        parts, self.waiting, self.unmatched_epochs = self.waiting.parts, EpochMessages(-1), 0
        return parts


class EpochAssembler:
    """An epoch ends with a message that says so, or else when the next one begins.

    Some streams end each group of messages on its own, such as the legacy ones and then the MSM.
    An end mark that was followed by more of the same epoch is not believed again, until it turns
    out to have been the last message after all.
    """

    def __init__(self, notices: Notices) -> None:
        self.late_messages = 0
        self._notices = notices
        self._open: EpochMessages | None = None
        self._newest_ms: int | None = None
        self._last_mark = _NO_MARK
        self._false_marks: set[int] = set()
        self._found_lags_ms: dict[str, int] = {}
        self._followers = {system.letter: _Follower() for system in (GLONASS, QZSS)}

    @property
    def newest_ms(self) -> int | None:
        """Return the GPS time of week of the newest epoch."""
        return self._newest_ms

    def add(self, time_of_week_ms: int, part: ObservationMessage) -> list[EpochMessages]:
        """Take a message, and return the epoch that it supersedes.

        It is tagged in its own system's time, but for GLONASS in GPS time.
        """
        time_ms = (time_of_week_ms + self._lag_ms(time_of_week_ms, part.system)) % WEEK_MS
        if (follower := self._followers.get(part.system)) is None:
            for each in self._followers.values():
                each.lone_epochs = 0
        elif time_ms == self._newest_ms:
            follower.unmatched_epochs = 0
        elif follower.holds_back(time_ms, part):
            if follower.unmatched_epochs > _FEW_EPOCHS:
                name = CONSTELLATIONS[part.system].name
                self._notices.add(f"{name} is left out while its time is not the other systems'")
            return []
        finished = self._place(time_ms, part)
        for each in self._followers.values():
            if self._open and each.waiting.parts:
                self._open.parts += each.release(self._open.time_of_week_ms)
        return finished

    def _place(self, time_ms: int, part: ObservationMessage) -> list[EpochMessages]:
        age_ms = None if self._newest_ms is None else (self._newest_ms - time_ms) % WEEK_MS
        if age_ms == 0 and self._last_mark not in (_NO_MARK, part.number):
            self._false_marks.add(self._last_mark)
        if age_ms == 0 and self._open:
            if len(self._open.parts) >= limits.EPOCH_MESSAGES:
                raise MalformedError(
                    f"its epoch is over the limit of {limits.EPOCH_MESSAGES} messages"
                )
            self._open.parts.append(part)
            return []
        if age_ms is not None and age_ms <= _LATEST_MS:
            self.late_messages += 1
            self._notices.add(f"Message {part.number} came after its epoch's end, and was left out")
            return []
        self._false_marks.discard(self._last_mark)
        finished = self.close()
        self._open, self._newest_ms = EpochMessages(time_ms, [part]), time_ms
        return finished

    def mark(self, number: int, more: bool) -> list[EpochMessages]:
        """Note an observation message's multiple message bit, and return any epoch that it ends."""
        self._last_mark = _NO_MARK if more else number
        return [] if more or number in self._false_marks else self.close()

    def close(self) -> list[EpochMessages]:
        finished, self._open = self._open, None
        return [finished] if finished else []

    def _lag_ms(self, time_of_week_ms: int, system: str) -> int:
        """Early firmware tags BeiDou with GPS time, which shows beside another system's tag."""
        usual_ms, beside = _LAGS_MS[system], self._open
        if usual_ms == 0:
            return 0
        if system not in self._found_lags_ms and beside and beside.parts[0].system != system:
            lag_ms = (beside.time_of_week_ms - time_of_week_ms) % WEEK_MS
            if lag_ms in (0, usual_ms):
                self._found_lags_ms[system] = lag_ms
            if lag_ms == 0:
                name = CONSTELLATIONS[system].name
                self._notices.add(f"{name} messages are tagged with GPS time, and are read so")
        return self._found_lags_ms.get(system, usual_ms)
