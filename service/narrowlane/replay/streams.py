"""Make a rover's corrections from recorded SSR streams and broadcast ephemerides."""

from collections import deque
from itertools import chain

from narrowlane.formats.rtcm.ssr.capture import first_solution
from narrowlane.gnss.corrections import Corrections
from narrowlane.gnss.errors import InputError, Notices
from narrowlane.gnss.products import Products
from narrowlane.gnss.time import HOUR, MINUTE, GpsTime, to_iso
from narrowlane.ssr import orbit_point_of
from narrowlane.ssr.receiver import SsrReceiver

_EPHEMERIS_VALIDITY = 5 * HOUR
_OLDEST = 5 * MINUTE


class CapturedCorrections:
    """This source plays the captures, one after the other, up to the time that is asked for."""

    def __init__(self, products: Products, notices: Notices) -> None:
        names = ", ".join(capture.source for capture in products.ssr)
        if not products.ephemerides:
            raise InputError(
                f"the corrections in {names} need broadcast ephemerides; add a RINEX navigation "
                "file or an RTCM capture that has them"
            )
        points = {orbit_point_of(capture.source) for capture in products.ssr}
        solution_ids = {first_solution(capture.payloads) for capture in products.ssr} - {None}
        if len(solution_ids) > 1 or len(points) > 1:
            raise InputError(f"{names} are different SSR streams, which do not mix; give one")
        self._antennas, self._point = Products(antennas=products.antennas), points.pop()
        self._notices = notices
        self._payloads = chain.from_iterable(capture.payloads for capture in products.ssr)
        self._ephemerides = deque(sorted(products.ephemerides, key=lambda each: each.orbit_time))
        self._toes = self._ephemerides[0].orbit_time, self._ephemerides[-1].orbit_time
        self._receiver: SsrReceiver | None = None
        self._first: GpsTime | None = None

    def at(self, time: GpsTime) -> Corrections | None:
        """Give the corrections at this time, if there are recent ones. Times must not go back."""
        if self._receiver is None:
            self._receiver = SsrReceiver(self._antennas, self._point, self._notices, near=time)
        receiver = self._receiver
        while self._ephemerides and self._ephemerides[0].orbit_time <= time + _EPHEMERIS_VALIDITY:
            if (ephemeris := self._ephemerides.popleft()).orbit_time >= time - _EPHEMERIS_VALIDITY:
                receiver.add_ephemeris(ephemeris)
        while receiver.newest is None or receiver.newest <= time:
            if (payload := next(self._payloads, None)) is None:
                break
            receiver.take(payload)
            self._first = self._first or receiver.newest
        corrections = receiver.at(time)
        return corrections if corrections and time - corrections.time <= _OLDEST else None

    def coverage(self) -> str:
        """Describe the times that the captures and the ephemerides cover."""
        newest = self._receiver.newest if self._receiver else None
        if self._first is None or newest is None:
            return "the SSR captures hold no clocks of a processed system"
        return (
            f"if the SSR captures are of this week, they start at {to_iso(self._first)} and were "
            f"read to {to_iso(newest)}; the ephemerides are for "
            + " to ".join(map(to_iso, self._toes))
        )
