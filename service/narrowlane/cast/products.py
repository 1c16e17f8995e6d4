"""This module prepares broadcast ephemerides and SSR captures for playback."""

import logging
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from narrowlane.cast.playback import ANY_SYSTEM, EpochFrames
from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.capture import capture_decoder, read_payloads
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, ephemeris_key, write_ephemeris
from narrowlane.formats.rtcm.framing import frame, message_type
from narrowlane.formats.rtcm.ssr import messages as ssr
from narrowlane.formats.rtcm.ssr.supplement import is_supplement, read_supplement
from narrowlane.formats.rtcm.weeks import write_date
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.observations import Site
from narrowlane.gnss.satellites import Satellite, satellite_name
from narrowlane.gnss.systems import CONSTELLATIONS
from narrowlane.gnss.time import FOREVER, HOUR, SECOND, WEEK, GpsTime

_log = logging.getLogger(__name__)

_OLDEST = 4 * HOUR
_ISSUES_KEPT = 3
"""Corrections may still refer to an IOD that the satellite has replaced."""


def _first_sent(ephemeris: BroadcastEphemeris) -> GpsTime:
    return ephemeris.orbit_time - CONSTELLATIONS[ephemeris.system].navigation.lead


class EphemerisSchedule:
    """This gives out each ephemeris at about the time when its satellite did."""

    def __init__(self, ephemerides: Iterable[BroadcastEphemeris]) -> None:
        self._coming = deque(sorted(dict.fromkeys(ephemerides), key=_first_sent))
        self._sent: dict[tuple[Satellite, int], deque[bytes]] = defaultdict(
            lambda: deque(maxlen=_ISSUES_KEPT)
        )
        self._current, self._warned = b"", False

    def __call__(self, time: GpsTime) -> tuple[bytes, bytes]:
        """Return the frames that are new by this time, and all that a new client needs."""
        news = b""
        while self._coming and _first_sent(self._coming[0]) <= time:
            if (ephemeris := self._coming.popleft()).orbit_time >= time - _OLDEST:
                news += self._send(ephemeris)
        if news:
            self._current = b"".join(each for issues in self._sent.values() for each in issues)
        elif not self._current and not self._warned:
            self._warned = True
            _log.warning("The navigation files have no ephemeris for the start of the playback")
        return news, self._current

    def _send(self, ephemeris: BroadcastEphemeris) -> bytes:
        try:
            data = frame(write_ephemeris(ephemeris))
        except MalformedError as error:
            name = satellite_name(ephemeris.satellite)
            _log.warning("An ephemeris of %s is left out, because %s", name, error)
            return b""
        self._sent[ephemeris.satellite, ephemeris.message].append(data)
        return data


def ssr_frames(path: Path, approximate_time: GpsTime | None) -> Iterator[EpochFrames]:
    """Group an SSR capture's unchanged frames by epoch."""
    decoder, newest = capture_decoder(path, approximate_time), -FOREVER
    frames: list[bytes] = []
    ephemerides: dict[tuple[int, int], bytes] = {}

    def cut() -> EpochFrames:
        greeting = frame(write_date(newest)) + b"".join(ephemerides.values())
        return EpochFrames(newest, b"".join(frames), greeting, Site())

    for payload in read_payloads(path):
        if (second := _second_of_week(payload)) is not None:
            time = decoder.calendar.resolve(1000 * second) or newest
            if time > newest > -FOREVER:
                yield cut()
                frames.clear()
            newest = max(time, newest)
        frames.append(frame(payload))
        if message_type(payload) in EPHEMERIS_TYPES:
            ephemerides[ephemeris_key(payload)] = frames[-1]
    if newest == -FOREVER:
        raise InputError(f"{path}: holds no {ANY_SYSTEM} correction to set the pace by")
    yield cut()


def _second_of_week(payload: bytes) -> int | None:
    with suppress(MalformedError):
        if is_supplement(payload):
            return read_supplement(payload).time % WEEK // SECOND
        if (message := ssr.read_ssr(payload)) and not message.has_glonass_time:
            return message.second_of_week
    return None
