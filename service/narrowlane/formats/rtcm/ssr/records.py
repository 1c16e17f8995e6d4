"""What SSR messages hold, in the standards' own signs, and how they number signals."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from narrowlane.gnss.choices import SsrFormat
from narrowlane.gnss.satellites import Satellite
from narrowlane.gnss.systems import GLONASS

UPDATE_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
UNKNOWN_ISSUE = -1
"""An early draft of BeiDou's messages names the ephemeris by a checksum."""


class Content(StrEnum):
    ORBIT = "orbit"
    CLOCK = "clock"
    COMBINED = "orbit and clock"
    HIGH_RATE_CLOCK = "high-rate clock"
    CODE_BIAS = "code bias"
    PHASE_BIAS = "phase bias"
    URA = "URA"


class Orbit(NamedTuple):
    """An orbit correction is subtracted from the broadcast position."""

    issue: int
    radial_m: float
    along_m: float
    cross_m: float
    radial_m_s: float
    along_m_s: float
    cross_m_s: float


class Clock(NamedTuple):
    """A polynomial that is added to the broadcast clock."""

    c0_m: float
    c1_m_s: float
    c2_m_s2: float


class PhaseBias(NamedTuple):
    signal: int
    """As the format numbers it."""
    is_integer: int
    wide_lane_group: int
    """0: no wide lane is integer. 1 and 2: those within that group are. 3: within both."""
    discontinuity: int
    bias_m: float
    """Added to the observation."""


class Phases(NamedTuple):
    yaw_rad: float
    yaw_rate_rad_s: float
    biases: tuple[PhaseBias, ...]


class SolutionId(NamedTuple):
    """This holds IOD SSR, provider and solution. Only corrections that agree in it go together."""

    issue: int = 0
    provider: int = 0
    number: int = 0


@dataclass(frozen=True)
class SsrMessage:
    """The tables that `content` calls for are filled, by satellite."""

    format: SsrFormat
    system: str
    content: Content
    second_of_week: int
    """In GPS time. Where `has_glonass_time`, this is the second of the GLONASS day."""
    interval_s: int
    solution: SolutionId = field(default_factory=SolutionId)
    more: bool = False
    """Another message of this type and epoch follows."""
    regional: bool = False
    """The orbits are not in the ITRF."""
    dispersive_consistent: bool = False
    wide_lane_consistent: bool = False
    orbits: dict[Satellite, Orbit] = field(default_factory=dict)
    toe_s: dict[Satellite, int] = field(default_factory=dict)
    """This is the ephemeris's toe modulo 8192 s. Only some of RTCM's BeiDou orbits give it."""
    clocks: dict[Satellite, Clock] = field(default_factory=dict)
    high_rate_m: dict[Satellite, float] = field(default_factory=dict)
    code_biases_m: dict[Satellite, dict[int, float]] = field(default_factory=dict)
    """By the format's signal number. They are added to the observations."""
    phases: dict[Satellite, Phases] = field(default_factory=dict)
    ura_index: dict[Satellite, int] = field(default_factory=dict)

    @property
    def has_glonass_time(self) -> bool:
        """Tell whether the epoch is a GLONASS time of day, which other messages have to date."""
        return counts_glonass_time(self.format, self.system)

    @property
    def satellites(self) -> list[Satellite]:
        corrected = self.orbits or self.clocks or self.high_rate_m
        return list(corrected or self.code_biases_m or self.phases or self.ura_index)


def counts_glonass_time(format: SsrFormat, system: str) -> bool:
    """Tell whether a system's messages give their epochs as GLONASS times of day."""
    return format is SsrFormat.RTCM and system == GLONASS.letter


def ura_m(index: int) -> float:
    """Convert a URA index to metres. Index 0 means unknown, and 63 more than 5.5 m."""
    return float(3 ** (index >> 3) * (1 + (index & 7) / 4) - 1) / 1000


def reference_offset_s(interval_s: int) -> float:
    """Polynomials count from the middle of the update interval; from the epoch if that is 1 s."""
    return interval_s / 2 if interval_s > 1 else 0.0


def _numbered(codes: str) -> dict[int, str]:
    return {number: code for number, code in enumerate(codes.split()) if code != "-"}


SIGNAL_CODES = {
    (SsrFormat.RTCM, "G"): _numbered("1C 1P 1W - - 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X"),
    (SsrFormat.RTCM, "E"): _numbered("1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z"),
    (SsrFormat.RTCM, "C"): _numbered("2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X"),
    (SsrFormat.RTCM, "R"): _numbered("1C 1P 2C 2P"),
    (SsrFormat.RTCM, "J"): _numbered("1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X"),
    (SsrFormat.IGS, "R"): _numbered("1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q"),
    (SsrFormat.IGS, "J"): _numbered("1C 1S 1L 2S 2L - 5I 5Q - 6S 6L"),
    (SsrFormat.IGS, "G"): _numbered("1C 1P 1W 1S 1L 2C 2D 2S 2L - 2P 2W - - 5I 5Q"),
    (SsrFormat.IGS, "E"): _numbered("1A 1B 1C - - 5I 5Q - 7I 7Q - - - - 6A 6B 6C"),
    (SsrFormat.IGS, "C"): _numbered("2I 2Q - 6I 6Q - 7I 7Q - 1D 1P - 5D 5P - 1A - - 6A"),
}
"""RINEX codes by signal number (IGS SSR 1.00, IDF024; RTCM DF380 to DF382, and the drafts)."""
