"""GLONASS time, which is Moscow's UTC + 3 h, and the ephemeris message 1020."""

from narrowlane.formats.rtcm import bits
from narrowlane.formats.rtcm.tables import satellite_of
from narrowlane.formats.rtcm.weeks import leap_seconds
from narrowlane.gnss.broadcast import BroadcastEphemeris, GlonassState
from narrowlane.gnss.channels import CHANNELS
from narrowlane.gnss.systems import GLONASS, PER_SYSTEM
from narrowlane.gnss.time import (
    DAY,
    HOUR,
    MILLISECOND,
    MINUTE,
    SECOND,
    WEEK,
    Duration,
    GpsTime,
    from_calendar,
)

EPHEMERIS_MESSAGE = GLONASS.navigation.rtcm_message
CHANNEL_OFFSET = 7
"""Messages give the channel plus this."""

_INTERVAL = 15 * MINUTE
_FIRST_CYCLE, _CYCLE = from_calendar(1996, 1, 1), 1461 * DAY
"""GLONASS counts its days within cycles of four years."""
_AXIS = [(24, 1e3 * 2.0**-20), (27, 1e3 * 2.0**-11), (5, 1e3 * 2.0**-30)]
"""These are the widths and units of velocity, position and acceleration."""
_GAMMA, _TAU = (11, 2.0**-40), (22, 2.0**-30)
_GLONASS_M = 1


def glonass_lead(time: GpsTime) -> Duration:
    """Give GLONASS time minus GPS time."""
    return 3 * HOUR - leap_seconds(time) * SECOND


def nearest_glonass_time(time_of_day: Duration, reference: GpsTime) -> GpsTime:
    """Give the GPS time, within half a day of `reference`, that has this GLONASS time of day."""
    ahead = time_of_day - glonass_lead(reference) - reference
    return reference + (ahead + DAY // 2) % DAY - DAY // 2


def interval_of(time: GpsTime) -> int:
    """Give tb, the number of the quarter hour in the GLONASS day. It serves as the IOD."""
    return (time + glonass_lead(time) + _INTERVAL // 2) % DAY // _INTERVAL


def msm_time(time: GpsTime) -> int:
    """Give an MSM's time field, which has the day of the week and the milliseconds of the day."""
    day, time_of_day = divmod((time + glonass_lead(time)) % WEEK, DAY)
    return day << 27 | time_of_day // MILLISECOND


def read_glonass_ephemeris(payload: bytes, near: GpsTime) -> BroadcastEphemeris:
    """Decode message 1020. What it does not say of its date is taken from `near`."""
    take = bits.Reader(payload).take

    def scaled(width: int, unit: float) -> float:
        """Read a field that has a sign and a magnitude."""
        return (-unit if take(1) else unit) * take(width - 1)

    _, slot, channel, _ = take(12), take(6), take(5) - CHANNEL_OFFSET, take(4)
    sent, health, _, issue = take(5) * HOUR + take(7) * 30 * SECOND, take(1), take(1), take(7)
    axes = [[scaled(*field) for field in _AXIS] for _ in range(3)]
    _, gamma, _, tau_s = take(1), scaled(*_GAMMA), take(3), scaled(*_TAU)
    _, day, _, has_cycle, _, cycle = take(15), take(11), take(2), take(1), take(43), take(5)
    velocity_m_s, position_m, acceleration_m_s2 = zip(*axes, strict=True)
    if slot == 0 or channel not in CHANNELS or issue * _INTERVAL > DAY:
        raise bits.MalformedError("its satellite, channel or time is impossible")
    if 0 < day * DAY <= _CYCLE:
        sent += _FIRST_CYCLE + (day - 1) * DAY
        # Real streams have nonsense for the cycle, so it counts only if `near` is of another day.
        cycles = round((near - sent) / _CYCLE)
        if has_cycle and cycle and abs(sent + cycles * _CYCLE - near) > WEEK:
            cycles = cycle - 1
        near = sent + cycles * _CYCLE - 3 * HOUR
    time = nearest_glonass_time(issue * _INTERVAL, near)
    state = GlonassState(channel, position_m, velocity_m_s, acceleration_m_s2)
    satellite = satellite_of(GLONASS.letter, slot)
    ephemeris = BroadcastEphemeris.of_glonass(
        satellite, issue, health, time, (-tau_s, gamma), state
    )
    if not ephemeris.has_orbit:
        raise bits.MalformedError("it describes no orbit")
    return ephemeris


def write_glonass_ephemeris(ephemeris: BroadcastEphemeris, state: GlonassState) -> bytes:
    """Return the payload of 1020, or raise MalformedError if a value does not fit its field."""

    def scaled(name: str, value: float, width: int, unit: float) -> list[tuple[int, int]]:
        return [(1, value < 0), (width - 1, bits.counted(name, abs(value), width - 1, unit))]

    sent = ephemeris.orbit_time + glonass_lead(ephemeris.orbit_time) - _INTERVAL
    cycle, within = divmod(sent - _FIRST_CYCLE, _CYCLE)
    slot = bits.counted("satellite number", ephemeris.satellite % PER_SYSTEM, 6, 1)
    fields = [(12, EPHEMERIS_MESSAGE), (6, slot), (5, state.channel + CHANNEL_OFFSET), (2, 0)]
    # P1 says that ephemerides are half an hour apart, and P2 whether tb is odd.
    fields += [(2, 1), (5, sent % DAY // HOUR), (7, sent % HOUR // (30 * SECOND))]
    fields += [(1, not ephemeris.healthy), (1, ephemeris.issue % 2), (7, ephemeris.issue)]
    for axis in zip(state.velocity_m_s, state.position_m, state.acceleration_m_s2, strict=True):
        for value, field in zip(axis, _AXIS, strict=True):
            fields += scaled("state vector", value, *field)
    fields += [(1, 0), *scaled("clock rate", ephemeris.af1_s_s, *_GAMMA), (3, 0)]
    fields += [*scaled("clock", -ephemeris.af0_s, *_TAU), (15, 0), (11, within // DAY + 1)]
    fields += [(2, _GLONASS_M), (1, 1), (11, within // DAY + 1), (32, 0), (5, cycle + 1), (30, 0)]
    return bits.join(fields)
