"""Observation messages tell only the time of week. This finds the week."""

from collections.abc import Callable
from datetime import datetime
from enum import StrEnum

import erfa

from narrowlane.formats.rtcm import bits
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.time import (
    DAY,
    HOUR,
    MILLISECOND,
    SECOND,
    WEEK,
    GpsTime,
    from_calendar,
    from_datetime,
)

_ORIGIN_MJD = 44244
_EARLIEST = from_calendar(1999, 8, 22)
_END_OF_THIRD_ERA = 3072 * WEEK - 1
_TAI_MINUS_GPS_S = 19
_UNKNOWN_LEAP_SECONDS = 255
_WITNESSES = 3
"""So many satellites must agree on another week, since casters repeat stale ephemerides."""
_WEEK_EDGE = 4 * HOUR


class WeekSource(StrEnum):
    NONE = "nothing"
    CLOCK = "clock"
    CONFIGURED = "configured date"
    EPHEMERIDES = "ephemerides"
    DATE_MESSAGE = "message 1013"
    SUPPLEMENT = "Narrowlane's SSR supplement"
    RAW_EPOCHS = "UBX or SBF observations"


_STATED = (WeekSource.DATE_MESSAGE, WeekSource.SUPPLEMENT)


def nearest_time(time_of_week: int, reference: GpsTime) -> GpsTime:
    return reference + (time_of_week - reference + WEEK // 2) % WEEK - WEEK // 2


class Calendar:
    """Holds a time within half a week of the stream's, and carries it along with the epochs."""

    def __init__(
        self, approximate_time: GpsTime | None, fallback_time: Callable[[], GpsTime] | None
    ) -> None:
        self.reference = approximate_time
        self.source = WeekSource.NONE if approximate_time is None else WeekSource.CONFIGURED
        self._fallback_time = fallback_time
        self._time_of_week: int | None = None
        self._dissent: dict[int, int] = {}

    @property
    def told_by_stream(self) -> bool:
        return self.source in (WeekSource.EPHEMERIDES, *_STATED)

    def resolve(self, time_of_week_ms: int) -> GpsTime | None:
        self._time_of_week = time_of_week = time_of_week_ms * MILLISECOND
        if self.reference is None or (
            self.source == WeekSource.CLOCK
            and abs(nearest_time(time_of_week, self.reference) - self.reference) > HOUR
        ):
            self._ask_clock()
        if self.reference is not None:
            self.reference = nearest_time(time_of_week, self.reference)
        return self.reference

    def latest_plausible(self) -> GpsTime:
        """A bound that settles which 1024 weeks a GPS ephemeris belongs to."""
        if self.reference is None:
            self._ask_clock()
        if self.reference is None:
            return _END_OF_THIRD_ERA
        return self.reference + (52 if self.source == WeekSource.CLOCK else 512) * WEEK

    def note_date(self, payload: bytes) -> None:
        day, second = bits.field(payload, 24, 16), bits.field(payload, 40, 17)
        leap_s = bits.field(payload, 62, 8) % _UNKNOWN_LEAP_SECONDS
        time = (day - _ORIGIN_MJD) * DAY + (second + leap_s) * SECOND
        if time < _EARLIEST:
            raise bits.MalformedError("its date is not set")
        self.reference, self.source = time, WeekSource.DATE_MESSAGE

    def note_time(self, time: GpsTime) -> None:
        self.reference, self.source = time, WeekSource.SUPPLEMENT

    def note_raw_epoch(self, time: GpsTime) -> None:
        """Take the week from another protocol in the same stream, unless RTCM has told it."""
        if not self.told_by_stream:
            self.reference, self.source = time, WeekSource.RAW_EPOCHS

    def note_ephemeris(self, ephemeris: BroadcastEphemeris) -> None:
        if self.source in _STATED or not ephemeris.healthy or ephemeris.glonass:
            return
        time = ephemeris.orbit_time
        at_edge = (time + _WEEK_EDGE) % WEEK < 2 * _WEEK_EDGE
        is_lnav = ephemeris.constellation.navigation.names_week_of_transmission
        if at_edge and is_lnav and self._time_of_week is not None:
            # GPS names the week of transmission, which may be the one before that of toe.
            time = time // WEEK * WEEK + self._time_of_week
        weeks = 0 if self.reference is None else round((time - self.reference) / WEEK)
        if at_edge and abs(weeks) == 1:
            return
        self._dissent = self._dissent | {ephemeris.satellite: weeks} if weeks else {}
        overruled = list(self._dissent.values()).count(weeks) >= _WITNESSES
        if overruled or (weeks == 0 and not self.told_by_stream):
            self.reference, self.source, self._dissent = time, WeekSource.EPHEMERIDES, {}

    def _ask_clock(self) -> None:
        if self._fallback_time is not None:
            self.reference, self.source = self._fallback_time(), WeekSource.CLOCK


def _leap_seconds() -> list[tuple[GpsTime, int]]:
    """From when on GPS time is how many seconds ahead of UTC."""
    steps = [
        (from_datetime(datetime(year, month, 1)), round(tai_s) - _TAI_MINUS_GPS_S)
        for year, month, tai_s in erfa.leap_seconds.get().tolist()
    ]
    return [(start + leap_s * SECOND, leap_s) for start, leap_s in steps if leap_s > 0]


_LEAP_SECONDS = _leap_seconds()


def leap_seconds(time: GpsTime) -> int:
    """Beyond ERFA's table its last entry holds."""
    return next((leap_s for start, leap_s in reversed(_LEAP_SECONDS) if time >= start), 0)


def write_date(time: GpsTime, station_id: int = 0) -> bytes:
    """The payload of 1013, with no announcements."""
    leap_s = leap_seconds(time)
    day, second = divmod(time // SECOND - leap_s, DAY // SECOND)
    return bits.join(
        [(12, 1013), (12, station_id), (16, day + _ORIGIN_MJD), (17, second), (5, 0), (8, leap_s)]
    )
