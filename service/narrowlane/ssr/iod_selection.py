"""Which ephemerides a sender puts in its stream, and which IOD its corrections refer to."""

from dataclasses import dataclass

import numpy as np

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.ephemerides import read_ephemeris, write_ephemeris
from narrowlane.gnss.broadcast import BroadcastEphemeris
from narrowlane.gnss.ephemeris import Ephemeris
from narrowlane.gnss.errors import Notices
from narrowlane.gnss.satellites import Satellite, satellite_name, system_letter
from narrowlane.gnss.systems import CONSTELLATIONS
from narrowlane.gnss.time import FOREVER, SECOND, GpsTime
from narrowlane.models.satellite.broadcast_fit import REFIT_INTERVAL, fit_to_ephemeris, fitted_toe
from narrowlane.ssr.ephemerides import EphemerisStore, serves

WAIT = 60 * SECOND
"""Corrections change to an ephemeris this long after it is first sent, so that rovers have it."""
_REPEAT = 60 * SECOND
_FITTED_LIFE = REFIT_INTERVAL + 5 * WAIT


@dataclass
class _Sent:
    source: BroadcastEphemeris
    payload: bytes
    as_read: BroadcastEphemeris
    """This copy is rounded to the message's fields."""
    is_fitted: bool
    first: GpsTime
    last: GpsTime = -FOREVER


class IodSelector:
    """The selector chooses the issue of data (IOD) that each satellite's corrections refer to."""

    def __init__(self, notices: Notices, fit_missing: bool) -> None:
        self.store = EphemerisStore()
        self._notices, self._fit_missing = notices, fit_missing
        self._sent: dict[Satellite, list[_Sent]] = {}
        """Each satellite has the selected ephemeris first, and then those that wait."""

    def step(self, precise: Ephemeris) -> list[bytes]:
        """Return the ephemeris messages that are new or due for repetition."""
        time = precise.time
        self.store.forget_before(time)
        rows = {each: row for row, each in enumerate(precise.satellites.tolist())}
        for satellite in sorted({*self.store.satellites, *rows, *self._sent}):
            queue = self._sent[satellite] = _still_needed(self._sent.get(satellite, []), time)
            if newest := self.store.newest(satellite, time):
                self._offer(queue, newest, time, is_fitted=False)
            elif satellite in rows:
                self._offer_fitted(queue, precise, rows[satellite])
        due = [
            sent for queue in self._sent.values() for sent in queue if time - sent.last >= _REPEAT
        ]
        for sent in due:
            sent.last = time
        return [sent.payload for sent in due]

    def selected(self, satellite: Satellite, time: GpsTime) -> BroadcastEphemeris | None:
        """Return the ephemeris that the satellite's corrections refer to, if it has any."""
        queue = self._sent.get(satellite)
        return queue[0].as_read if queue else None

    def payloads(self) -> list[bytes]:
        """Return the messages of all ephemerides that are selected or waiting."""
        return [sent.payload for queue in self._sent.values() for sent in queue]

    def _offer_fitted(self, queue: list[_Sent], precise: Ephemeris, row: int) -> None:
        satellite = int(precise.satellites[row])
        toe = fitted_toe(system_letter(satellite), precise.time)
        navigation = CONSTELLATIONS[system_letter(satellite)].navigation
        if not (self._fit_missing and navigation.fitted_issues):
            self._notices.add(
                f"{satellite_name(satellite)} is left out of the SSR stream while no station "
                "sends its broadcast ephemeris"
            )
        elif not any(sent.source.orbit_time == toe and sent.is_fitted for sent in queue):
            try:
                with np.errstate(all="raise", under="ignore"):
                    fitted = fit_to_ephemeris(precise, row)
            except (FloatingPointError, np.linalg.LinAlgError):
                self._notices.add(f"no ephemeris fits the orbit of {satellite_name(satellite)}")
            else:
                self._offer(queue, fitted, precise.time, is_fitted=True)

    def _offer(
        self, queue: list[_Sent], source: BroadcastEphemeris, time: GpsTime, is_fitted: bool
    ) -> None:
        if any(sent.source == source for sent in queue):
            return
        try:
            payload = write_ephemeris(source)
        except MalformedError as error:
            name = satellite_name(source.satellite)
            self._notices.add(f"an ephemeris of {name} cannot be sent, because {error}")
            return
        new = _Sent(source, payload, read_ephemeris(payload, source.orbit_time), is_fitted, time)
        for place, sent in enumerate(queue):
            if sent.source.iod == source.iod:  # Rovers will overwrite theirs.
                new.first, queue[place] = sent.first, new
                return
        queue.append(new)


def _still_needed(queue: list[_Sent], time: GpsTime) -> list[_Sent]:
    alive = [s for s in queue if s.first <= time and (s.is_fitted or serves(s.source, time))]
    alive = [s for s in alive if not s.is_fitted or time - s.first < _FITTED_LIFE]
    usable = [sent for sent in alive if time - sent.first >= WAIT]
    return usable[-1:] + alive[len(usable) :]
