"""Yaw laws: how each block of satellites steers about its Earth-pointing axis.

Yaw is the angle from the along-track direction to the body's x axis, positive about the z axis,
which points at the Earth. In the IGS convention (Montenbruck et al. 2015), which ANTEX follows, x
leans towards the Sun for every block. A law needs no history: it reckons back to the start of a
turn with the rates of the orbit angle and of beta.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from narrowlane.gnss.kernels import kernel_part

_NIGHT_BETA_RAD, _DAY_BETA_RAD = math.radians(14.2), math.radians(6.0)
"""With the Sun higher above the orbit plane, no satellite turns at midnight, or elsewhere.

The first is the angular radius of the Earth's shadow at the height of GLONASS.
"""
_TURN_REACH_RAD = math.radians(35.0)
"""No turn lasts beyond this far from orbit midnight or noon."""

_SHADOW_RAD = math.radians(13.25)
"""This is the angular radius of the Earth's shadow at the height of GPS (Kouba 2009)."""

UNCERTAIN_RAD = math.radians(20.0)
"""Yaw is uncertain where another plausible course differs from the law's by more than this."""

_BETA_ERROR_RAD = math.radians(0.07)
"""A satellite's own value of beta, which decides the way it turns, may be this far off."""


class SunAngles(NamedTuple):
    """These angles tell where the Sun stands with respect to a satellite's orbit."""

    beta_rad: float
    """Beta is the Sun's elevation above the orbit plane."""
    orbit_angle_rad: float
    """This is the satellite's angle from orbit midnight, in the sense of its motion."""
    beta_rate_rad_s: float
    orbit_rate_rad_s: float

    def advanced(self, angle_rad: float) -> "SunAngles":
        """Return the angles for a point that lies further along the orbit."""
        beta, angle, beta_rate, orbit_rate = self
        beta += beta_rate * angle_rad / orbit_rate
        return SunAngles(beta, angle + angle_rad, beta_rate, orbit_rate)

    def with_beta(self, beta_rad: float) -> "SunAngles":
        """Return the same angles with another beta."""
        return SunAngles(beta_rad, *self[1:])

    @property
    def past_midnight_rad(self) -> float:
        """Return the orbit angle from midnight, between -pi and pi."""
        return math.remainder(self.orbit_angle_rad, math.tau)

    @property
    def past_turn_rad(self) -> float:
        """Return the orbit angle from noon or midnight, whichever is nearer."""
        return math.remainder(self.orbit_angle_rad, math.pi)

    @property
    def is_day(self) -> bool:
        """Tell whether the satellite is nearer to orbit noon than to midnight."""
        return math.cos(self.orbit_angle_rad) < 0


class Yaw(NamedTuple):
    """A yaw law gives an angle, and says whether the real one may be far from it."""

    angle_rad: float
    uncertain: bool = False


YawLaw = Callable[[SunAngles], Yaw]


def nominal_yaw(sun: SunAngles) -> float:
    """Return the yaw that keeps the solar panels' axis square to the Sun (Bar-Sever 1996)."""
    return math.atan2(-math.tan(sun.beta_rad), math.sin(sun.orbit_angle_rad))


def orbit_normal(sun: SunAngles) -> Yaw:
    """Keep the x axis along the track, as geostationary satellites do."""
    return Yaw(0.0)


def unknown_block(sun: SunAngles) -> Yaw:
    """Steer nominally, and call the yaw uncertain wherever a known block would be in a turn."""
    turning = abs(sun.beta_rad) < math.radians(5.0) and abs(sun.past_turn_rad) < math.radians(15.0)
    return Yaw(nominal_yaw(sun), turning)


def gps_iia(sun: SunAngles, rate_rad_s: float = math.radians(0.12)) -> Yaw:
    """Spin at full rate through the shadow, then take the short way back (Kouba 2009).

    The real rate varies, and may decide which way is the short one, so the shadow and the half
    hour after it are uncertain.
    """
    half_rad, past_rad = _half_shadow_rad(sun), sun.past_midnight_rad
    if sun.is_day:
        return _with_beta_uncertainty(
            lambda at: _limited_turn(at, rate_rad_s, math.radians(0.5)), sun
        )
    if half_rad == 0 or not -half_rad < past_rad < half_rad + 1800 * sun.orbit_rate_rad_s:
        return Yaw(nominal_yaw(sun))
    gain = rate_rad_s / sun.orbit_rate_rad_s
    entry_yaw = nominal_yaw(sun.advanced(-half_rad - past_rad))
    spun_yaw = entry_yaw + gain * (min(past_rad, half_rad) + half_rad)
    recovered = gain * max(past_rad - half_rad, 0.0)
    lag = math.remainder(nominal_yaw(sun) - spun_yaw, math.tau)
    return Yaw(spun_yaw + math.copysign(min(recovered, abs(lag)), lag), uncertain=True)


def gps_iir(sun: SunAngles) -> Yaw:
    """Turn at noon and midnight at no more than 0.2 degrees a second (Kouba 2009)."""
    return _with_beta_uncertainty(lambda at: _limited_turn(at, math.radians(0.2)), sun)


def gps_iif(sun: SunAngles) -> Yaw:
    """Turn at a limited rate at noon, and steadily through the shadow (Dilssner 2010).

    A yaw bias reverses the noon turn for beta between -0.7 and 0 degrees (Kuang et al. 2017).
    """
    if sun.is_day:
        rate_rad_s, bias_rad = math.radians(0.11), math.radians(-0.7)
        return _with_beta_uncertainty(lambda at: _limited_turn(at, rate_rad_s, bias_rad), sun)
    return _with_beta_uncertainty(_steady_shadow_turn, sun)


def gps_iii(sun: SunAngles) -> Yaw:
    """Steer by a beta that grows to 4.78 degrees at noon and midnight (Dilssner et al. 2023)."""
    return _with_beta_uncertainty(_modified_beta_turn, sun)


def galileo_iov(sun: SunAngles) -> Yaw:
    """Steer by a Sun vector that is kept off the orbit plane (Galileo satellite metadata)."""
    return _with_beta_uncertainty(
        lambda at: _modified_sun_vector_turn(at, math.radians(2.0), math.radians(15.0)), sun
    )


@dataclass(frozen=True)
class CosineTurn:
    """This law follows half a cosine wave from the yaw at a turn's start to its mirror image."""

    beta_limit_rad: float
    half_width_rad: float
    period_s: float

    def __call__(self, sun: SunAngles) -> Yaw:
        if abs(sun.past_turn_rad) >= self.half_width_rad:
            return Yaw(nominal_yaw(sun))
        yaw = _with_beta_uncertainty(lambda at: self._yaw(at, self.period_s), sun)
        # On an eccentric orbit the published period does not fit the turn's width.
        fitting_s = 4 * self.half_width_rad / sun.orbit_rate_rad_s
        return Yaw(
            yaw.angle_rad, yaw.uncertain or _differ(yaw.angle_rad, self._yaw(sun, fitting_s))
        )

    def _yaw(self, sun: SunAngles, period_s: float) -> float:
        turned_rad = sun.past_turn_rad + self.half_width_rad
        start = sun.advanced(-turned_rad)
        if abs(start.beta_rad) >= self.beta_limit_rad:
            return nominal_yaw(sun)
        start_yaw = nominal_yaw(start)
        middle = math.copysign(math.pi / 2, start_yaw)
        phase = math.tau * turned_rad / sun.orbit_rate_rad_s / period_s
        return middle + (start_yaw - middle) * math.cos(min(phase, math.pi))


galileo_foc = CosineTurn(math.radians(4.1), math.radians(10.0), 5656.0)
"""The values are from the Galileo satellite metadata (European GNSS Service Centre)."""

beidou_cast_medium = CosineTurn(math.radians(3.0), math.radians(6.0), 3090.0)
beidou_cast_inclined = CosineTurn(math.radians(3.0), math.radians(6.0), 5740.0)
"""Both laws follow Wang et al. (2018)."""


def beidou_2(sun: SunAngles) -> Yaw:
    """Go orbit-normal below 4 degrees of beta, switching where the modes agree best (Dai 2015)."""
    margin_rad = abs(_last_quadrature(sun).beta_rad) - math.radians(4.0)
    steered = nominal_yaw(sun)
    uncertain = abs(margin_rad) < math.radians(0.5) and _differ(steered, 0.0)
    return Yaw(steered if margin_rad > 0 else 0.0, uncertain)


def beidou_2_unconfirmed(sun: SunAngles) -> Yaw:
    """Steer as an inclined CAST vehicle, and be uncertain where orbit-normal mode would differ."""
    yaw = beidou_cast_inclined(sun)
    return Yaw(yaw.angle_rad, yaw.uncertain or _differ(yaw.angle_rad, beidou_2(sun).angle_rad))


def beidou_secm(sun: SunAngles) -> Yaw:
    """Steer as if beta were never below 3 degrees (Xia et al. 2019).

    When beta changes its sign the satellite follows later, where that takes a small turn.
    """
    floor_rad = math.radians(3.0)
    if abs(sun.beta_rad) >= floor_rad:
        return Yaw(nominal_yaw(sun))
    quadrature = _last_quadrature(sun)
    yaw = nominal_yaw(sun.with_beta(math.copysign(floor_rad, quadrature.beta_rad)))
    just_changed = quadrature.advanced(-math.tau).beta_rad * sun.beta_rad < 0
    changing = just_changed or abs(quadrature.beta_rad) < _BETA_ERROR_RAD
    return Yaw(yaw, changing and _differ(yaw, -yaw))


def glonass_m(sun: SunAngles) -> Yaw:
    """Turn at 0.25 degrees a second, around noon or on entering the shadow (as in Kouba's eclips).

    In the shadow the satellite goes at once to the yaw that it needs at the exit, and holds that.
    """
    turn = _centred_turn if sun.is_day else _early_shadow_turn
    return _with_beta_uncertainty(lambda at: turn(at, math.radians(0.25)), sun)


def qzss_1(sun: SunAngles) -> Yaw:
    """Go orbit-normal below about 20 degrees of beta.

    The ground commands the switch, and CODE's attitudes still show yaw steering at 19.3 degrees.
    The mode is therefore taken as uncertain from 17 to 20 degrees.
    """
    margin_rad, steered = abs(sun.beta_rad) - math.radians(18.5), nominal_yaw(sun)
    uncertain = abs(margin_rad) < math.radians(1.5) and _differ(steered, math.pi)
    return Yaw(steered if margin_rad > 0 else math.pi, uncertain)


def qzss_inclined(sun: SunAngles) -> Yaw:
    """Turn around noon and midnight at 0.055 degrees a second, the limit of QZS-2."""
    return _with_beta_uncertainty(lambda at: _centred_turn(at, math.radians(0.055)), sun)


def qzss_geostationary(sun: SunAngles) -> Yaw:
    """Stay orbit-normal. In the IGS convention the x axis then points against the track."""
    return Yaw(math.pi)


HIGH_SUN_LAWS = (qzss_1, qzss_geostationary)
"""These leave the nominal yaw at angles where `may_turn` expects none to."""

ALL_ROUND_LAWS = (beidou_2, beidou_2_unconfirmed, beidou_secm)
"""Under a low Sun these leave the nominal yaw all along the orbit."""


@kernel_part
def may_turn(beta_rad: float, orbit_angle_rad: float, all_round: bool) -> bool:
    """Tell whether any law may leave the nominal yaw at these angles."""
    if abs(orbit_angle_rad) < _TURN_REACH_RAD:
        return abs(beta_rad) < _NIGHT_BETA_RAD
    near_noon = abs(orbit_angle_rad) > math.pi - _TURN_REACH_RAD
    return abs(beta_rad) < _DAY_BETA_RAD and (near_noon or all_round)


def _limited_turn(sun: SunAngles, rate_rad_s: float, bias_rad: float = 0.0) -> float:
    """From where the nominal rate exceeds the limit, turn at the limit until caught up."""
    gain, past_rad = rate_rad_s / sun.orbit_rate_rad_s, sun.past_turn_rad
    beta_rad = abs(sun.advanced(-past_rad).beta_rad)
    lead_squared = beta_rad * (math.atan(1 / gain) - beta_rad)
    # With beta at zero the turn starts some seconds early, while the nominal yaw is still defined.
    turned_rad = past_rad + math.sqrt(max(lead_squared, 1e-6))
    if lead_squared < 0 or turned_rad <= 0:
        return nominal_yaw(sun)
    start = sun.advanced(-turned_rad)
    start_yaw = nominal_yaw(start)
    sense = math.copysign(1.0, start.beta_rad - bias_rad) * (-1 if sun.is_day else 1)
    needed = sense * (nominal_yaw(sun) - start_yaw) % math.tau if past_rad > 0 else math.inf
    return start_yaw + sense * min(gain * turned_rad, needed)


def _centred_turn(sun: SunAngles, rate_rad_s: float) -> float:
    """Pass a right angle at noon or midnight, and turn no faster than the rate on either side."""
    gain, past_rad, nominal = rate_rad_s / sun.orbit_rate_rad_s, sun.past_turn_rad, nominal_yaw(sun)
    start = sun.advanced(-past_rad - math.pi / 2 / gain)
    middle, reach_rad = -math.copysign(math.pi / 2, start.beta_rad), gain * abs(past_rad)
    return middle + min(max(math.remainder(nominal - middle, math.tau), -reach_rad), reach_rad)


def _early_shadow_turn(sun: SunAngles, rate_rad_s: float) -> float:
    half_rad, past_rad = _half_shadow_rad(sun, _NIGHT_BETA_RAD), sun.past_midnight_rad
    if abs(past_rad) >= half_rad:
        return nominal_yaw(sun)
    entry = sun.advanced(-half_rad - past_rad)
    entry_yaw, exit_yaw = nominal_yaw(entry), nominal_yaw(sun.advanced(half_rad - past_rad))
    sense = math.copysign(1.0, entry.beta_rad)
    turned_rad = (past_rad + half_rad) * rate_rad_s / sun.orbit_rate_rad_s
    return entry_yaw + sense * min(turned_rad, sense * (exit_yaw - entry_yaw) % math.tau)


def _steady_shadow_turn(sun: SunAngles) -> float:
    half_rad, past_rad = _half_shadow_rad(sun), sun.past_midnight_rad
    if abs(past_rad) >= half_rad:
        return nominal_yaw(sun)
    entry = sun.advanced(-half_rad - past_rad)
    entry_yaw, exit_yaw = nominal_yaw(entry), nominal_yaw(sun.advanced(half_rad - past_rad))
    sense = math.copysign(1.0, entry.beta_rad)
    whole_turn = sense * (sense * (exit_yaw - entry_yaw) % math.tau)
    return entry_yaw + whole_turn * (past_rad + half_rad) / (2 * half_rad)


def _modified_sun_vector_turn(
    sun: SunAngles, beta_limit_rad: float, half_width_rad: float
) -> float:
    along, across = math.cos(sun.beta_rad) * math.sin(sun.orbit_angle_rad), math.sin(sun.beta_rad)
    if abs(along) >= math.sin(half_width_rad) or abs(sun.beta_rad) >= beta_limit_rad:
        return nominal_yaw(sun)
    start = sun.advanced(-sun.past_turn_rad - half_width_rad)
    limit = math.copysign(math.sin(beta_limit_rad), start.beta_rad)
    weight = (1 + math.cos(math.pi * along / math.sin(half_width_rad))) / 2
    return math.atan2(-(across + weight * (limit - across)), along)


def _modified_beta_turn(sun: SunAngles) -> float:
    limit_rad, half_width_rad = math.radians(4.78), math.radians(15.0)
    if abs(sun.beta_rad) >= limit_rad:
        return nominal_yaw(sun)
    # The sign holds through a turn. Outside one the swelling is too slight for it to matter.
    start = sun.advanced(-sun.past_turn_rad - half_width_rad)
    increase_rad = math.copysign(limit_rad, start.beta_rad) - sun.beta_rad
    weight = 1 / (1 + 13_000 * math.sin(sun.orbit_angle_rad) ** 4)
    return nominal_yaw(sun.with_beta(sun.beta_rad + weight * increase_rad))


def _half_shadow_rad(sun: SunAngles, radius_rad: float = _SHADOW_RAD) -> float:
    """Return half the arc of the orbit that lies in the shadow."""
    return math.acos(min(math.cos(radius_rad) / math.cos(sun.beta_rad), 1.0))


def _last_quadrature(sun: SunAngles) -> SunAngles:
    """Go back to the last point midway from midnight to noon, where the yaw is nearest zero."""
    return sun.advanced(-((sun.orbit_angle_rad - math.pi / 2) % math.tau))


def _with_beta_uncertainty(law: Callable[[SunAngles], float], sun: SunAngles) -> Yaw:
    """Follow a law, and call it uncertain where a slightly different beta gives another yaw."""
    yaw = law(sun)
    if abs(sun.beta_rad) > math.radians(1.0):
        return Yaw(yaw)
    lower, higher = (law(sun.with_beta(sun.beta_rad + side * _BETA_ERROR_RAD)) for side in (-1, 1))
    return Yaw(yaw, _differ(yaw, lower) or _differ(yaw, higher))


def _differ(first_rad: float, second_rad: float) -> bool:
    return abs(math.remainder(first_rad - second_rad, math.tau)) > UNCERTAIN_RAD
