"""Turns an SSR stream and broadcast ephemerides into corrections for a rover."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, read_ephemeris
from narrowlane.formats.rtcm.framing import Framer, message_type
from narrowlane.formats.rtcm.ssr import messages as ssr
from narrowlane.formats.rtcm.ssr.atmosphere import (
    AtmosphereAssembler,
    Part,
    is_atmosphere,
    read_part,
)
from narrowlane.formats.rtcm.ssr.range_quality import is_range_quality, read_range_quality
from narrowlane.formats.rtcm.ssr.records import SsrMessage
from narrowlane.formats.rtcm.ssr.supplement import Supplement, is_supplement, read_supplement
from narrowlane.formats.rtcm.weeks import Calendar
from narrowlane.gnss.antenna_models import model_mismatch, models_of
from narrowlane.gnss.atmosphere import RegionalAtmosphere
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.choices import OrbitPoint
from narrowlane.gnss.corrections import OLDEST_RANGE_QUALITY, Corrections, RangeQuality
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.rows import stack_rows, take_rows
from narrowlane.gnss.time import HOUR, GpsTime
from narrowlane.models.satellite.states import SatelliteStateModel
from narrowlane.ssr.ephemerides import EphemerisStore
from narrowlane.ssr.epoch_corrections import CorrectionAssembler
from narrowlane.ssr.history import History

_UNDATED_MESSAGES, _CACHED_EPOCHS, _KEPT_EPOCHS = 64, 8, 128


class SsrReceiver:
    """This decodes a stream. No input raises, and what is left out is counted or reported.

    It is not safe to share between threads.

    `products` supplies the satellites' antennas. The week comes from the stream or the
    ephemerides, else from `near`, which must be within three days, else from `clock`.
    """

    def __init__(
        self,
        products: Products,
        point: OrbitPoint | None,
        notices: Notices,
        near: GpsTime | None = None,
        clock: Callable[[], GpsTime] | None = None,
    ) -> None:
        self.skipped: Counter[int] = Counter()
        """Messages that are not read, by number."""
        self._point = OrbitPoint(point) if point else None
        self._notices, self._frame = notices, ""
        self._own_models, self._antenna_model = models_of(products.antennas), ""
        self._calendar = Calendar(near, clock)
        self._history, self._store = History(), EphemerisStore()
        satellite_model = SatelliteStateModel(products.antennas, notices)
        self._assembler = CorrectionAssembler(self._history, self._store, satellite_model, notices)
        self._framers: dict[int, Framer] = {}
        self._undated: deque[SsrMessage] = deque(maxlen=_UNDATED_MESSAGES)
        self._cache: dict[GpsTime, Corrections | None] = {}
        self._pruned_at: GpsTime = 0
        self._atmosphere_assembler = AtmosphereAssembler()
        self._atmospheres: dict[GpsTime, RegionalAtmosphere] = {}
        self._range_qualities: deque[tuple[GpsTime, RangeQuality]] = deque(maxlen=_KEPT_EPOCHS)
        for ephemeris in products.ephemerides:
            self._store.add(ephemeris)

    @property
    def newest(self) -> GpsTime | None:
        """Return the time of the newest complete epoch."""
        return self._history.newest

    def feed(self, data: bytes, stream: int = 0) -> None:
        """Take bytes in any pieces. Give each connection its own `stream`."""
        for payload in self._framers.setdefault(stream, Framer()).feed(data):
            self.take(payload)

    def take(self, payload: bytes) -> None:
        """Take one message that is already out of its frame."""
        number = message_type(payload)
        try:
            if number in EPHEMERIS_TYPES:
                latest = self._calendar.latest_plausible()
                self.add_ephemeris(read_ephemeris(payload, latest, self._calendar.reference))
            elif number == ssr.FRAME_MESSAGE:
                self._frame = ssr.read_frame_name(payload)
            elif is_supplement(payload):
                self._take_supplement(read_supplement(payload))
            elif is_atmosphere(payload):
                self._take_atmosphere(read_part(payload))
            elif is_range_quality(payload):
                self._take_range_quality(*read_range_quality(payload))
            elif message := ssr.read_ssr(payload):
                self._undated.append(message)
                self._file_messages()
            else:
                self.skipped[number] += 1
        except MalformedError as error:
            self._notices.add(f"Message {number} was left out, because {error}")

    def add_ephemeris(self, ephemeris: BroadcastEphemeris) -> None:
        self._calendar.note_ephemeris(ephemeris)
        if self._store.add(ephemeris):
            self._cache.clear()
        self._file_messages()

    def at(self, time: GpsTime) -> Corrections | None:
        """Return the corrections of the last complete epoch up to this time, however old."""
        if self.newest is None:
            return None
        epoch = self.newest if time >= self.newest else self._history.epoch_by(time)
        if epoch is None:
            return None
        if epoch not in self._cache:
            if len(self._cache) >= _CACHED_EPOCHS:
                del self._cache[next(iter(self._cache))]
            found = self._assembler.corrections(epoch, self._orbit_point(), self._frame)
            self._cache[epoch] = found and replace(
                found,
                antenna_model=self._antenna_model,
                atmosphere=self._atmospheres.get(epoch),
                range_quality=self._range_quality_at(epoch),
            )
        return self._cache[epoch]

    def _orbit_point(self) -> OrbitPoint:
        if supplement := self._history.supplement:
            if self._point not in (None, supplement.point):
                self._notices.add(
                    f"the SSR stream says that its orbit point is {supplement.point}; that is used"
                )
            return supplement.point
        if self._point is None:
            self._notices.add(
                "the SSR stream's orbits are taken to mean the antenna, since its name has neither "
                "SSRA nor SSRC; if they mean the centre of mass, expect errors of decimetres"
            )
        return self._point or OrbitPoint.ANTENNA

    def _take_supplement(self, supplement: Supplement) -> None:
        self._calendar.note_time(supplement.time)
        self._frame = supplement.frame
        if supplement.qualities and supplement.antenna_model != self._antenna_model:
            self._antenna_model = named = supplement.antenna_model
            if message := model_mismatch("the SSR corrections", named, self._own_models):
                self._notices.add(message)
        self._history.add_supplement(supplement)
        self._changed(supplement.time)

    def _take_atmosphere(self, part: Part) -> None:
        """Keep an atmosphere for the one epoch whose orbits and clocks it was sent with."""
        if atmosphere := self._atmosphere_assembler.add(part):
            self._atmospheres[part.epoch] = atmosphere
            self._cache.pop(part.epoch, None)
            if len(self._atmospheres) > _KEPT_EPOCHS:
                del self._atmospheres[next(iter(self._atmospheres))]

    def _take_range_quality(self, time: GpsTime, quality: RangeQuality) -> None:
        """Join the messages of one epoch. One that comes again replaces its predecessor."""
        if self._range_qualities and self._range_qualities[-1][0] == time:
            earlier = self._range_qualities.pop()[1]
            others = take_rows(earlier, ~np.isin(earlier.satellites, quality.satellites))
            quality = stack_rows([others, quality])
        self._range_qualities.append((time, quality))

    def _range_quality_at(self, epoch: GpsTime) -> RangeQuality | None:
        held = reversed(self._range_qualities)
        return next(
            (each for time, each in held if 0 <= epoch - time <= OLDEST_RANGE_QUALITY), None
        )

    def _file_messages(self) -> None:
        """Corrections may come before anything that tells their week."""
        while self._undated:
            if (time := self._time_of(self._undated[0])) is None:
                return
            message = self._undated.popleft()
            if message.regional:
                self._notices.add("the SSR stream is in a regional frame, and so are the positions")
            self._history.add(time, message)
            self._changed(time)

    def _time_of(self, message: SsrMessage) -> GpsTime | None:
        if not message.has_glonass_time:
            return self._calendar.resolve(1000 * message.second_of_week)
        self._calendar.latest_plausible()  # This asks the clock, if nothing has told the date.
        near = self._calendar.reference
        return None if near is None else ssr.epoch_near(message, near)

    def _changed(self, time: GpsTime) -> None:
        self._cache = {epoch: each for epoch, each in self._cache.items() if epoch < time}
        # A week that only the wall clock has told is no ground to drop ephemerides.
        newest, is_sure = self.newest, self._calendar.told_by_stream
        if is_sure and newest is not None and abs(newest - self._pruned_at) > HOUR:
            self._store.forget_before(min(newest, time) - HOUR)
            self._pruned_at = newest
