"""Turns an RTCM 3 stream into epochs of the processed systems."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from narrowlane.formats.rtcm import bits, glonass, legacy, msm
from narrowlane.formats.rtcm.assembly import EpochAssembler, EpochMessages, ObservationMessage
from narrowlane.formats.rtcm.cells import Cells, epoch_columns
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, read_ephemeris
from narrowlane.formats.rtcm.framing import Framer, message_type
from narrowlane.formats.rtcm.lock import no_locks
from narrowlane.formats.rtcm.site import SITE_TYPES, updated_site
from narrowlane.formats.rtcm.ssr.supplement import is_supplement, read_supplement
from narrowlane.formats.rtcm.tables import DAY_MS, MASK_SATELLITES, WEEK_MS
from narrowlane.formats.rtcm.weeks import Calendar
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.channels import (
    AS_CHANNEL_0,
    Channels,
    channel_of,
    frequency_scales,
    with_channels,
)
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.satellites import Satellite, system_letter
from narrowlane.gnss.systems import GLONASS, PROCESSED_SYSTEMS, SYSTEM_NAMES
from narrowlane.gnss.time import FOREVER, MILLISECOND, GpsTime

_OBSERVATION_TYPES = (
    msm.MSM_TYPES
    | dict.fromkeys(legacy.GPS_TYPES, ("G", 0))
    | dict.fromkeys(legacy.GLONASS_TYPES, ("R", 0))
)
_UNTAKEN_EPHEMERIDES = 1024


@dataclass
class Counters:
    frames: Counter[int] = field(default_factory=Counter)
    """Every sound frame, by message number."""
    skipped: Counter[int] = field(default_factory=Counter)
    """Those of unknown types and of other systems."""
    malformed: Counter[int] = field(default_factory=Counter)
    crc_errors: int = 0
    garbage_bytes: int = 0
    late_messages: int = 0
    epochs: int = 0
    undated_epochs: int = 0
    """Left out, because nothing had told the week."""


class StreamDecoder:
    """One receiver's stream. No input raises; what is left out is counted or told in `notices`.

    The week comes from the stream itself, else from `approximate_time`, which must be within
    three days of the data, else from `fallback_time`. Only messages of `systems` are read.
    """

    def __init__(
        self,
        approximate_time: GpsTime | None = None,
        fallback_time: Callable[[], GpsTime] | None = None,
        name: str = "",
        systems: str = PROCESSED_SYSTEMS,
    ) -> None:
        self.site, self._systems = Site(name), systems
        self.counters = Counters()
        self.notices = Notices()
        self.calendar = Calendar(approximate_time, fallback_time)
        self.ephemerides: dict[tuple[Satellite, int], BroadcastEphemeris] = {}
        """The latest received, by satellite and message number."""
        self._untaken: deque[BroadcastEphemeris] = deque(maxlen=_UNTAKEN_EPHEMERIDES)
        self._framer = Framer()
        self._assembler = EpochAssembler(self.notices)
        self._legacy = legacy.LegacyReader()
        self._locks = no_locks()
        self._channels: Channels = ()

    def feed(self, data: bytes) -> list[Epoch]:
        """Return the epochs that these bytes complete."""
        return self._take_all(self._framer.feed(data))

    def flush(self) -> list[Epoch]:
        """Return what is still held at the end of the input, even an unfinished epoch."""
        return self._take_all(self._framer.flush()) + self.close_epoch()

    def close_epoch(self) -> list[Epoch]:
        """Return the unfinished epoch, if there is one."""
        return self._finish(self._assembler.close())

    def take(self, payload: bytes) -> list[Epoch]:
        """Like `feed`, for one message that is already out of its frame."""
        number = message_type(payload)
        self.counters.frames[number] += 1
        try:
            if number in _OBSERVATION_TYPES:
                return self._finish(self._observe(number, payload))
            self._learn(number, payload)
        except bits.MalformedError as error:
            self.counters.malformed[number] += 1
            self.notices.add(f"Message {number} was left out, because {error}")
        return []

    def take_ephemerides(self) -> list[BroadcastEphemeris]:
        """Return the ephemerides that are new since the last call, at most a thousand."""
        learned = list(dict.fromkeys(self._untaken))
        self._untaken.clear()
        return learned

    def _take_all(self, payloads: list[bytes]) -> list[Epoch]:
        self.counters.crc_errors = self._framer.crc_errors
        self.counters.garbage_bytes = self._framer.garbage_bytes
        return [epoch for payload in payloads for epoch in self.take(payload)]

    def _learn(self, number: int, payload: bytes) -> None:
        if number in SITE_TYPES:
            self.site = updated_site(self.site, payload)
        elif number in EPHEMERIS_TYPES and EPHEMERIS_TYPES[number].system in self._systems:
            latest = self.calendar.latest_plausible()
            ephemeris = read_ephemeris(payload, latest, self.calendar.reference)
            if ephemeris.glonass:
                self._note_channels({ephemeris.satellite: ephemeris.glonass.channel})
            if ephemeris != self.ephemerides.get((ephemeris.satellite, number)):
                self._untaken.append(ephemeris)
            self.ephemerides[ephemeris.satellite, number] = ephemeris
            self.calendar.note_ephemeris(ephemeris)
        elif number == 1013:
            self.calendar.note_date(payload)
        elif is_supplement(payload):
            self.calendar.note_time(read_supplement(payload).time)
        else:
            self.counters.skipped[number] += 1

    def _observe(self, number: int, payload: bytes) -> list[EpochMessages]:
        """Other systems' messages serve only to end an epoch."""
        system, level = _OBSERVATION_TYPES[number]
        more = bool(bits.field(payload, 51 if number in legacy.GLONASS_TYPES else 54, 1))
        finished = []
        if system in self._systems and (level in msm.LEVELS or number in legacy.READ_TYPES):
            if system == GLONASS.letter:
                time_of_week_ms = self._glonass_time_ms(payload, level)
                self._note_channels((msm if level else legacy).glonass_channels(payload))
            else:
                time_of_week_ms = bits.field(payload, 24, 30)
            if time_of_week_ms >= WEEK_MS:
                raise bits.MalformedError("its time lies beyond the week")
            cells = msm.read_cells(payload) if level else self._legacy.read_cells(payload)
            finished = self._assembler.add(
                time_of_week_ms, ObservationMessage(number, system, level, cells)
            )
            self.counters.late_messages = self._assembler.late_messages
        else:
            self.counters.skipped[number] += 1
            if system in self._systems:
                self.notices.add(
                    f"Message {number} is not read; {SYSTEM_NAMES[system]} needs MSM4 to MSM7"
                )
        return finished + self._assembler.mark(number, more)

    def _glonass_time_ms(self, payload: bytes, level: int) -> int:
        """Give a GLONASS message's GPS time of week. Its day serves only before any epoch."""
        day, time_of_day_ms = divmod(bits.field(payload, 24, 30 if level else 27), 1 << 27)
        if time_of_day_ms >= DAY_MS + 1000:
            raise bits.MalformedError("its time lies beyond the day")
        self.calendar.latest_plausible()  # This asks the clock, if nothing has told the date.
        reference = FOREVER if self.calendar.reference is None else self.calendar.reference
        time_ms = time_of_day_ms - glonass.glonass_lead(reference) // MILLISECOND
        near_ms = self._assembler.newest_ms
        if near_ms is None:
            has_day = level and day < 7
            near_ms = day * DAY_MS + time_ms if has_day else reference // MILLISECOND
        return (near_ms + (time_ms - near_ms + DAY_MS // 2) % DAY_MS - DAY_MS // 2) % WEEK_MS

    def _note_channels(self, found: dict[Satellite, int]) -> None:
        """Messages give phases as ranges, so a satellite is of use before its channel is known."""
        self._channels = self._channels or (AS_CHANNEL_0,) * (MASK_SATELLITES + 1)
        if any(channel_of(self._channels, each) != found[each] for each in found):
            self._channels = with_channels(self._channels, found)

    def _finish(self, finished: list[EpochMessages]) -> list[Epoch]:
        epochs = []
        for messages in finished:
            time = self.calendar.resolve(messages.time_of_week_ms)
            if time is None:
                self.counters.undated_epochs += 1
                self.notices.add("Epochs are left out until the stream tells its week")
            else:
                self.counters.epochs += 1
                epochs.append(self._epoch(time, messages.parts))
        return epochs

    def _epoch(self, time: GpsTime, parts: list[ObservationMessage]) -> Epoch:
        """Each signal comes once, from the most detailed message."""
        in_msm = {part.system for part in parts if part.level}
        parts = [part for part in parts if part.level or part.system not in in_msm]
        parts.sort(key=lambda part: -part.level)
        cells = Cells._make(map(np.concatenate, zip(*[part.cells for part in parts], strict=True)))
        for row in (cells.signals < 0).nonzero()[0].tolist():
            system = SYSTEM_NAMES[system_letter(cells.satellites[row])]
            self.notices.add(f"{system} signal number {cells.signal_numbers[row]} is not known")
        legacy_from = sum(part.cells.satellites.size for part in parts if part.level)
        columns = epoch_columns(cells, legacy_from, time, self._locks)
        epoch = Epoch(time, self.site, *columns, glonass_channels=self._channels)
        if self._channels:
            epoch.phase_cycles[:] *= frequency_scales(self._channels).take(epoch.satellites)
        return epoch
