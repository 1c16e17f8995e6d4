"""Our messages in RTCM's experimental range carry a mark, since others may use their numbers."""

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.framing import message_type

MARK = int.from_bytes(b"NLN")


def is_own(payload: bytes, number: int) -> bool:
    """Tell whether a payload is our message of this number."""
    numbered = len(payload) > 5 and message_type(payload) == number
    return numbered and bits.field(payload, 12, 24) == MARK
