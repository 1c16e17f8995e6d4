"""What a satellite broadcasts about its orbit and clock."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

from narrowlane.gnss.observations import Triple
from narrowlane.gnss.satellites import Satellite, system_letter
from narrowlane.gnss.systems import CONSTELLATIONS, GLONASS, Constellation
from narrowlane.gnss.time import HOUR, WEEK, Duration, GpsTime

GALILEO_FNAV = 1045
"""This RTCM message holds F/NAV, which corrections do not refer to."""


@dataclass(frozen=True)
class GlonassState:
    """This record holds what GLONASS sends in place of elements. Vectors are Earth-fixed at toe."""

    channel: int
    position_m: Triple
    velocity_m_s: Triple
    acceleration_m_s2: Triple
    """This is the pull of the Sun and the Moon."""


@dataclass(frozen=True)
class BroadcastEphemeris:
    """This record holds Keplerian elements and a clock polynomial, named as in IS-GPS-200."""

    message: int
    satellite: Satellite
    issue: int
    """This is the IODE, IODnav or AODE, or GLONASS's tb."""
    healthy: bool
    orbit_time: GpsTime
    """This is the toe, in the week that the message names. Senders differ near a week's end."""
    clock_time: GpsTime
    af0_s: float
    af1_s_s: float
    af2_s_s2: float
    root_a_m: float
    """This is the square root of the semi-major axis in metres."""
    eccentricity: float
    m0_rad: float
    delta_n_rad_s: float
    perigee_rad: float
    node_rad: float
    node_rate_rad_s: float
    inclination_rad: float
    inclination_rate_rad_s: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    group_delay_s: float = 0.0
    """This is the TGD, BGD E5a/E1 or TGD1."""
    second_group_delay_s: float = 0.0
    """This is the BGD E5b/E1 or TGD2."""
    clock_issue: int = 0
    """This is the IODC or AODC."""
    accuracy_index: int = 0
    """This is the URA or SISA index."""
    health_bits: int = 0
    """The bits stand as the RTCM message holds them."""
    transmitted: GpsTime | None = field(default=None, compare=False)
    """A navigation file may say when the satellite was heard to send this."""
    glonass: GlonassState | None = None
    """With this, the elements are all zero."""

    @classmethod
    def of_glonass(
        cls,
        satellite: Satellite,
        issue: int,
        health_bits: int,
        time: GpsTime,
        clock: tuple[float, float],
        state: GlonassState,
    ) -> "BroadcastEphemeris":
        """Build a GLONASS ephemeris. `clock` holds the offset and the rate, -tau and gamma."""
        values: dict[str, Any] = {each.name: 0.0 for each in fields(cls) if each.type is float}
        values["af0_s"], values["af1_s_s"] = clock
        head = GLONASS.navigation.rtcm_message, satellite, issue, health_bits == 0, time, time
        return cls(*head, health_bits=health_bits, glonass=state, **values)

    @property
    def system(self) -> str:
        """Return the letter of the satellite's system."""
        return system_letter(self.satellite)

    @property
    def constellation(self) -> Constellation:
        """Return the system's row in the table of constellations."""
        return CONSTELLATIONS[self.system]

    @property
    def has_orbit(self) -> bool:
        """Tell whether the numbers describe an orbit at all."""
        if self.glonass:
            return 1e7 < math.hypot(*self.glonass.position_m) < 1e8 and (
                math.hypot(*self.glonass.velocity_m_s, *self.glonass.acceleration_m_s2) < 1e4
            )
        return self.root_a_m > 0 and 0 <= self.eccentricity < 1

    @property
    def toe(self) -> Duration:
        """Return the time of ephemeris, counted from the start of the system's own week."""
        return (self.orbit_time - self.constellation.time_lag) % WEEK

    @property
    def validity(self) -> tuple[GpsTime, GpsTime]:
        """Return the first and the last time at which the ephemeris may be used."""
        first, last = self.constellation.navigation.validity
        return self.orbit_time + first, self.orbit_time + last

    @property
    def available(self) -> GpsTime:
        """Return the time from which a user in real time had this ephemeris, and could use it."""
        return max(self.transmitted or 0, self.validity[0])

    def in_week_of(self, time: GpsTime) -> "BroadcastEphemeris":
        """GPS names the week of transmission, so a toe early in a week may be a week early."""
        later, navigation = self.orbit_time + WEEK, self.constellation.navigation
        is_early = navigation.names_week_of_transmission and self.toe <= navigation.lead
        if not is_early or abs(later - time) > 5 * HOUR:
            return self
        return replace(self, orbit_time=later, clock_time=self.clock_time + WEEK)

    @property
    def iod(self) -> int:
        """Return the issue of data (IOD) by which corrections refer to this ephemeris.

        BeiDou's AODE is an age, so its toe serves instead (IGS SSR, IDF012).
        """
        step = self.constellation.navigation.iod_step
        return self.toe // step % 240 if step else self.issue
