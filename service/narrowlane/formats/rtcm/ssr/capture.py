"""The corrections and ephemerides in a recorded stream."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from narrowlane.formats.rtcm.bits import MalformedError
from narrowlane.formats.rtcm.framing import message_type
from narrowlane.formats.rtcm.ssr import messages as ssr
from narrowlane.formats.rtcm.ssr.atmosphere import is_atmosphere
from narrowlane.formats.rtcm.ssr.range_quality import is_range_quality
from narrowlane.formats.rtcm.ssr.records import SIGNAL_CODES, SolutionId, SsrMessage
from narrowlane.formats.rtcm.ssr.supplement import is_supplement, read_supplement
from narrowlane.gnss.satellites import Satellite


def is_correction(payload: bytes) -> bool:
    number = message_type(payload)
    is_ours = is_supplement(payload) or is_atmosphere(payload) or is_range_quality(payload)
    return number in ssr.SSR_TYPES or number == ssr.FRAME_MESSAGE or is_ours


def first_solution(payloads: Iterable[bytes]) -> SolutionId | None:
    """Return the provider and solution of the first clocks, without the IOD SSR."""
    for payload in payloads:
        with suppress(MalformedError):
            if (message := ssr.read_ssr(payload)) and message.clocks:
                return message.solution._replace(issue=0)
    return None


class SsrTally:
    """What `inspect` says of a capture's corrections."""

    def __init__(self) -> None:
        self.satellites: set[Satellite] = set()
        self.seconds: dict[int, None] = {}
        """Of the week, for which there are clocks, in order of arrival."""
        self.read_types: set[int] = set()
        self.notices: dict[str, None] = {}
        self._contents: Counter[str] = Counter()
        self._signals: set[str] = set()
        self._makers: set[tuple[str, int]] = set()
        self._frame, self._unread = "", 0

    def take(self, payload: bytes) -> None:
        number = message_type(payload)
        try:
            if number == ssr.FRAME_MESSAGE:
                self._frame = ssr.read_frame_name(payload)
            elif is_supplement(payload):
                self._frame = read_supplement(payload).frame
            elif is_atmosphere(payload):
                self._contents["regional atmosphere"] += 1
            elif is_range_quality(payload):
                self._contents["range quality"] += 1
            elif message := ssr.read_ssr(payload):
                self._note(message)
            else:
                self._unread += number in ssr.SSR_TYPES
                return
            self.read_types.add(number)
        except MalformedError as error:
            self.notices[f"Message {number} was left out, because {error}"] = None

    def summary(self) -> dict[str, object] | None:
        if not self._contents and not self._unread:
            return None
        return {
            "formats": sorted({format for format, _ in self._makers}),
            "providers": sorted({provider for _, provider in self._makers}),
            "frame": self._frame or None,
            "messages": [f"{count} {content}" for content, count in sorted(self._contents.items())],
            "biases": sorted(self._signals),
            "other_systems_or_ionosphere": self._unread,
        }

    def _note(self, message: SsrMessage) -> None:
        self.satellites.update(message.satellites)
        self._contents[message.content.name.lower()] += 1
        self._makers.add((message.format.value, message.solution.provider))
        if (message.clocks or message.high_rate_m) and not message.has_glonass_time:
            self.seconds[message.second_of_week] = None
        numbers = {("C", number) for each in message.code_biases_m.values() for number in each}
        numbers |= {("L", bias.signal) for each in message.phases.values() for bias in each.biases}
        codes = SIGNAL_CODES[message.format, message.system]
        self._signals |= {f"{message.system}:{kind}{codes.get(n, f'#{n}')}" for kind, n in numbers}
