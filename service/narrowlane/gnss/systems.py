"""The table of constellations: everything in which the processed systems differ by data.

To process another system, add its members to `Family` and its row to `CONSTELLATIONS`. Its
attitude law goes in `models/satellite/`, and its codecs in `formats/`.

A system's index is its place in `SYSTEMS`. Satellite ids are built from it and are stored, so it
never changes. The indices of the processed systems may therefore have gaps: a table by system
index has `SYSTEM_LIMIT` rows, of which those of the other systems stay empty.

This module imports no numpy, so that the command line can read it while it starts.
"""

from dataclasses import dataclass
from enum import IntEnum

from narrowlane.gnss.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import BEIDOU_LAG, HOUR, MINUTE, SECOND, Duration

SYSTEMS = "GECRJSIL"
"""These are all the RINEX system letters. Files may hold any of them."""

PER_SYSTEM = 100
"""Each system has this many satellite ids."""


class Family(IntEnum):
    """A family is the satellites of one system that share their receiver biases.

    The numbers index arrays and are stored, so a new family takes the next one.
    """

    GPS = 0
    GALILEO = 1
    BEIDOU_2 = 2
    BEIDOU_3 = 3
    GLONASS = 4
    QZSS = 5


class OrbitKind(IntEnum):
    """An orbit is of the kind MEO, IGSO or GEO."""

    MEDIUM = 0
    INCLINED_GEOSYNCHRONOUS = 1
    GEOSTATIONARY = 2


@dataclass(frozen=True)
class Band:
    """A band is one carrier frequency of a system, with the ways in which receivers track it."""

    name: str
    digit: int
    """This is the band's number in RINEX 3.04 and ANTEX."""
    frequency_hz: float
    """For GLONASS this is the frequency of channel 0."""
    trackings: str
    """The tracking letters stand with the preferred one first."""
    reference: str = ""
    """Where the trackings' code biases differ by satellite, the clocks refer to these."""


@dataclass(frozen=True)
class FamilyProperties:
    """This record says how the satellites of one family are told apart and how they behave."""

    family: Family
    name: str
    key: str
    """Options name the family by this."""
    range_error_m: float
    """The orbit, clock and antenna products leave this much in the range."""
    clock_m2_s: float
    """A satellite clock leaves its extrapolation at this rate."""
    virtual_base_signals: str
    """A virtual base sends these RINEX codes, which stand in the order of RTCM's signal numbers."""
    block_prefix: str = ""
    """The ANTEX block names begin with this. The first family of a system that matches is taken."""
    orbit_kinds: tuple[tuple[str, OrbitKind], ...] = ()
    """The first pattern that matches the start of a block name gives its orbit; none gives MEO."""
    third_band: int = 2
    """A triple-frequency combination prefers this band column."""
    has_ifcb: bool = False
    """The phase of band column 2 drifts against those of the clock pair."""
    is_fdma: bool = False
    """Each satellite has a frequency channel, and receivers delay each channel differently.

    Such a family needs a code bias per channel, and its ambiguities are never fixed.
    """

    @property
    def slug(self) -> str:
        """Return the name as it stands in column names, such as `beidou2`."""
        return self.name.lower().replace("-", "")


@dataclass(frozen=True)
class NavigationMessage:
    """This record holds the constants and conventions of a system's broadcast ephemeris."""

    rtcm_message: int
    """This RTCM message carries the ephemeris that corrections refer to."""
    gm_m3_s2: float
    earth_rotation_rad_s: float
    validity: tuple[Duration, Duration]
    """Rovers accept corrections to an ephemeris between these two times after its toe."""
    lead: Duration = 0
    """A satellite begins to send an ephemeris this long before its toe."""
    usual_accuracy_index: int = 0
    """Healthy satellites usually send this URA or SISA index."""
    has_clock_issue: bool = True
    """The message has an IODC or an AODC."""
    names_week_of_transmission: bool = False
    """The week number is that of the transmission, which may precede that of the toe."""
    iod_step: Duration = 0
    """If the message has no IOD, corrections count the toe in these steps (IGS SSR, IDF012)."""
    tilted_numbers: tuple[int, ...] = ()
    """The elements of these satellites refer to a plane that is tilted against the equator."""
    health_mask: int = -1
    """A satellite is healthy if none of these bits of its health word is set."""
    fitted_issues: range = range(240, 256)
    """Satellites do not send these issues, so ephemerides that are fitted to an orbit take them."""


@dataclass(frozen=True)
class SsrNumbers:
    """This record holds a system's numbers in the SSR formats, and the signals sent in them."""

    igs_orbit_subtype: int
    rtcm_orbit_message: int
    """The system's other messages follow these two, except for the RTCM phase biases."""
    rtcm_phase_bias_message: int
    code_signals: str
    phase_signals: str
    """Biases are sent for these RINEX codes, where the format has a number for them."""
    rtcm_iod_bits: int = 8
    rtcm_toe_bits: int = 0
    """The orbit message gives the toe modulo 8192 s, in units of 8 s, in this many bits."""
    zero_means_64: bool = False
    """The satellite number 0 stands for 64."""
    rtcm_satellite_bits: int = 6
    rtcm_count_bits: int = 6
    """RTCM's messages give a satellite's number, and count their satellites, in so many bits."""


@dataclass(frozen=True)
class Constellation:
    """This record describes one processed system."""

    letter: str
    name: str
    bands: tuple[Band, ...]
    """The first two are the clock pair, whose ionosphere-free combination defines the clocks."""
    families: tuple[FamilyProperties, ...]
    navigation: NavigationMessage
    ssr: SsrNumbers
    bias_file_codes: str
    bias_file_phases: str
    """Bias-SINEX files name these RINEX codes. The trackings of a band share their phase bias."""
    sourcetable_names: tuple[str, ...]
    """NTRIP sourcetables call the system by these words."""
    time_lag: Duration = 0
    """This is GPS time minus the system's own time."""

    @property
    def index(self) -> int:
        """Return the system's place in `SYSTEMS`, which is its row in tables by system."""
        return SYSTEMS.index(self.letter)


GPS = Constellation(
    letter="G",
    name="GPS",
    bands=(
        Band("L1", 1, 1575.42e6, "CWPYLXS", reference="WPY"),
        Band("L2", 2, 1227.60e6, "WPYDLXSC", reference="WPYD"),
        Band("L5", 5, 1176.45e6, "QXI"),
    ),
    families=(
        FamilyProperties(
            Family.GPS,
            "GPS",
            "G",
            range_error_m=0.003,
            clock_m2_s=2e-5,
            virtual_base_signals="1C 2W 2L 5Q",
            has_ifcb=True,
        ),
    ),
    # LNAV, from IS-GPS-200.
    navigation=NavigationMessage(
        rtcm_message=1019,
        gm_m3_s2=3.986005e14,
        earth_rotation_rad_s=EARTH_ROTATION_RAD_S,
        validity=(-2 * HOUR, 2 * HOUR),
        lead=2 * HOUR,
        names_week_of_transmission=True,
    ),
    ssr=SsrNumbers(
        igs_orbit_subtype=21,
        rtcm_orbit_message=1057,
        rtcm_phase_bias_message=1265,
        code_signals="1C 1W 1L 1S 1X 2W 2L 2S 2X 2C 5Q 5X",
        phase_signals="1C 2W 2L 5Q 5X",
    ),
    bias_file_codes="1C 1W 2W 2L 2S 2X 2C 5Q 5X",
    bias_file_phases="1C 2W 5Q 5X",
    sourcetable_names=("GPS", "GNSS"),
)

_GALILEO_SIGNALS = "1C 1X 5Q 5X 7Q 7X 6C 6X 8Q 8X"
GALILEO = Constellation(
    letter="E",
    name="Galileo",
    bands=(
        Band("E1", 1, 1575.42e6, "CXB"),
        Band("E5a", 5, 1176.45e6, "QXI"),
        Band("E5b", 7, 1207.14e6, "QXI"),
        Band("E6", 6, 1278.75e6, "CXB"),
        Band("E5", 8, 1191.795e6, "QXI"),
    ),
    families=(
        FamilyProperties(
            Family.GALILEO,
            "Galileo",
            "E",
            range_error_m=0.003,
            clock_m2_s=1e-6,
            virtual_base_signals="1C 6C 7Q 8Q 5Q",
        ),
    ),
    # I/NAV, from the Galileo OS SIS ICD. The SISA index 107 stands for 3.12 m.
    navigation=NavigationMessage(
        rtcm_message=1046,
        gm_m3_s2=EARTH_GM_M3_S2,
        earth_rotation_rad_s=EARTH_ROTATION_RAD_S,
        validity=(1, 3 * HOUR),
        usual_accuracy_index=107,
        has_clock_issue=False,
    ),
    ssr=SsrNumbers(
        igs_orbit_subtype=61,
        rtcm_orbit_message=1240,
        rtcm_phase_bias_message=1267,
        code_signals=_GALILEO_SIGNALS,
        phase_signals=_GALILEO_SIGNALS,
        rtcm_iod_bits=10,
    ),
    bias_file_codes=_GALILEO_SIGNALS,
    bias_file_phases=_GALILEO_SIGNALS,
    sourcetable_names=("GAL",),
)

_BEIDOU_SIGNALS = "2I 6I 7I 1P 1X 5P 5X"
_BEIDOU_ORBITS = (
    (r"BEIDOU-\dS?G", OrbitKind.GEOSTATIONARY),
    (r"BEIDOU-\dS?I", OrbitKind.INCLINED_GEOSYNCHRONOUS),
)
BEIDOU = Constellation(
    letter="C",
    name="BeiDou",
    bands=(
        Band("B1I", 2, 1561.098e6, "IXQ"),
        Band("B3I", 6, 1268.52e6, "IXQ"),
        # BeiDou-2 sends B2I on this frequency and BeiDou-3 sends B2b.
        Band("B2", 7, 1207.14e6, "IDZPXQ"),
        Band("B1C", 1, 1575.42e6, "PXD"),
        Band("B2a", 5, 1176.45e6, "PXD"),
    ),
    families=(
        FamilyProperties(
            Family.BEIDOU_2,
            "BeiDou-2",
            "C2",
            range_error_m=0.008,
            clock_m2_s=1e-5,
            virtual_base_signals="2I 6I 7I",
            block_prefix="BEIDOU-2",
            orbit_kinds=_BEIDOU_ORBITS,
            has_ifcb=True,
        ),
        FamilyProperties(
            Family.BEIDOU_3,
            "BeiDou-3",
            "C3",
            range_error_m=0.006,
            clock_m2_s=2e-6,
            virtual_base_signals="2I 6I 5P 7D 1P",
            orbit_kinds=_BEIDOU_ORBITS,
            third_band=3,
        ),
    ),
    # D1 and D2, from BDS-SIS-ICD-B1I. The AODE is an age, and cannot serve as an IOD.
    navigation=NavigationMessage(
        rtcm_message=1042,
        gm_m3_s2=EARTH_GM_M3_S2,
        earth_rotation_rad_s=7.292115e-5,
        validity=(0, 2 * HOUR),
        iod_step=720 * SECOND,
        tilted_numbers=(*range(1, 6), *range(59, PER_SYSTEM)),
    ),
    ssr=SsrNumbers(
        igs_orbit_subtype=101,
        rtcm_orbit_message=1258,
        rtcm_phase_bias_message=1270,
        code_signals=_BEIDOU_SIGNALS,
        phase_signals=_BEIDOU_SIGNALS,
        rtcm_toe_bits=10,
        zero_means_64=True,
    ),
    bias_file_codes=_BEIDOU_SIGNALS,
    bias_file_phases=_BEIDOU_SIGNALS,
    sourcetable_names=("BDS", "BEI", "CMP", "COMPASS"),
    time_lag=BEIDOU_LAG,
)

_GLONASS_SIGNALS = "1C 1P 2C 2P"
GLONASS = Constellation(
    letter="R",
    name="GLONASS",
    bands=(Band("G1", 1, 1602e6, "CP"), Band("G2", 2, 1246e6, "PC")),
    families=(
        FamilyProperties(
            Family.GLONASS,
            "GLONASS",
            "R",
            range_error_m=0.006,
            clock_m2_s=3e-5,
            virtual_base_signals="",
            is_fdma=True,
        ),
    ),
    # The FDMA message, from the GLONASS ICD 5.1. It has a state vector for each half hour.
    navigation=NavigationMessage(
        rtcm_message=1020,
        gm_m3_s2=EARTH_GM_M3_S2,
        earth_rotation_rad_s=7.292115e-5,
        validity=(-15 * MINUTE, 30 * MINUTE),
        lead=15 * MINUTE,
        has_clock_issue=False,
        # A fitted ephemeris would have to name a channel, which orbit files do not give.
        fitted_issues=range(0),
    ),
    ssr=SsrNumbers(
        igs_orbit_subtype=41,
        rtcm_orbit_message=1063,
        rtcm_phase_bias_message=1266,
        code_signals=_GLONASS_SIGNALS,
        phase_signals="",
        rtcm_satellite_bits=5,
    ),
    bias_file_codes=_GLONASS_SIGNALS,
    bias_file_phases="",
    sourcetable_names=("GLO",),
)

QZSS = Constellation(
    letter="J",
    name="QZSS",
    bands=(
        # The newer satellites send L1C/B, whose letter is E, in place of C/A.
        Band("L1", 1, 1575.42e6, "CELXS", reference="CE"),
        Band("L2", 2, 1227.60e6, "LXS"),
        Band("L5", 5, 1176.45e6, "QXI"),
    ),
    families=(
        FamilyProperties(
            Family.QZSS,
            "QZSS",
            "J",
            range_error_m=0.008,
            clock_m2_s=2e-6,
            virtual_base_signals="1C 2L 5Q",
            orbit_kinds=(
                (r"QZSS-\dG", OrbitKind.GEOSTATIONARY),
                (r"QZSS", OrbitKind.INCLINED_GEOSYNCHRONOUS),
            ),
        ),
    ),
    # LNAV, from IS-QZSS-PNT. Of the health bits of C/A and L1C/B, one is always set.
    navigation=NavigationMessage(
        rtcm_message=1044,
        gm_m3_s2=3.986005e14,
        earth_rotation_rad_s=EARTH_ROTATION_RAD_S,
        validity=(-HOUR, HOUR),
        lead=HOUR,
        names_week_of_transmission=True,
        health_mask=0b101110,
        fitted_issues=range(224, 256, 2),
    ),
    ssr=SsrNumbers(
        igs_orbit_subtype=81,
        rtcm_orbit_message=1246,
        rtcm_phase_bias_message=1268,
        code_signals="1C 1L 1S 1X 2L 2S 2X 5Q 5X",
        phase_signals="1C 2L 2X 5Q 5X",
        rtcm_satellite_bits=4,
        rtcm_count_bits=4,
    ),
    bias_file_codes="1C 1L 1X 2L 2S 2X 5Q 5X",
    bias_file_phases="1C 2L 2X 5Q 5X",
    sourcetable_names=("QZS",),
)

CONSTELLATIONS = {system.letter: system for system in (GPS, GALILEO, BEIDOU, GLONASS, QZSS)}
"""The processed systems stand here by letter, in the order of `SYSTEMS`."""

PROCESSED_SYSTEMS = "".join(CONSTELLATIONS)
"""These are their letters. A letter's place here is not the system's index."""

ROVER_SYSTEMS, NETWORK_SYSTEMS = "GECRJ", "GECJ"
"""These are used where the user names none. docs/results.md has the comparison behind them."""

CORE_SYSTEMS = "GEC"
"""Multi-GNSS products have these. Many lack the others."""

SYSTEM_NAMES = {letter: system.name for letter, system in CONSTELLATIONS.items()}
BANDS = {letter: system.bands for letter, system in CONSTELLATIONS.items()}

FAMILIES = tuple(
    sorted(
        (properties for system in CONSTELLATIONS.values() for properties in system.families),
        key=lambda properties: properties.family,
    )
)
"""The properties of every family stand here, indexed by `Family`."""

SYSTEM_LIMIT = 1 + max(system.index for system in CONSTELLATIONS.values())
"""The index of every processed system is below this."""

SATELLITE_LIMIT = PER_SYSTEM * SYSTEM_LIMIT
"""Every satellite of a processed system is below this, but others may be too."""


def parse_systems(text: str) -> str:
    """Check a choice of constellations such as `GE`, and return it in the table's order."""
    letters = set(text.upper())
    if not letters or not letters <= set(PROCESSED_SYSTEMS):
        choices = f"{', '.join(PROCESSED_SYSTEMS[:-1])} and {PROCESSED_SYSTEMS[-1]}"
        raise InputError(f"{text!r} is not a choice of systems; combine the letters {choices}")
    return "".join(letter for letter in PROCESSED_SYSTEMS if letter in letters)


def expected_systems(systems: str) -> str:
    """Give those of the chosen systems whose lack in the products deserves a warning.

    The defaults take GLONASS and QZSS where the products have them, and do not miss them.
    """
    return CORE_SYSTEMS if systems in (ROVER_SYSTEMS, NETWORK_SYSTEMS) else systems
