import re
from pathlib import Path

import pytest

import narrowlane
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES
from narrowlane.formats.rtcm.ssr.records import SIGNAL_CODES
from narrowlane.gnss.choices import SsrFormat
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.satellites import satellite_id
from narrowlane.gnss.signals import BAND_COLUMN, signal_id
from narrowlane.gnss.systems import CONSTELLATIONS, FAMILIES, PROCESSED_SYSTEMS, SYSTEMS, Family
from narrowlane.models.satellite.blocks import family_of

PACKAGE = Path(narrowlane.__file__).parent
SECOND_TABLES = {
    "a literal of all the systems": (r"""["']GEC["']""", ()),
    "a place in PROCESSED_SYSTEMS as a system index": (
        r"(len|enumerate)\(PROCESSED_SYSTEMS\)|PROCESSED_SYSTEMS(\.index\(|\[[a-z])",
        (),
    ),
    "SATELLITE_LIMIT as the test for a processed system": (r"(<|>=) SATELLITE_LIMIT", ()),
    "a table by system": (r"""["']E["']: .*\s*["']C["']: """, ("formats/",)),
    "a table by family": (
        r"Family\.(GALILEO|BEIDOU_3)|isb_(galileo|beidou)",
        ("simulate/families.py",),
    ),
}
"""Each pattern comes with the places that may hold it: the codecs, and the simulator's own data."""


@pytest.mark.parametrize("what", SECOND_TABLES)
def test_no_module_keeps_its_own_table_of_constellations(what):
    pattern, allowed = SECOND_TABLES[what]
    names = [path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py")]
    assert "gnss/systems.py" in names
    assert not [
        name
        for name in names
        if not name.startswith(("gnss/systems.py", *allowed))
        and re.search(pattern, (PACKAGE / name).read_text(encoding="utf-8"))
    ]


def test_stored_numbers_stay_as_they_are():
    assert [satellite_id(name) for name in ("G01", "E01", "C01", "J01")] == [1, 101, 201, 401]
    assert [each.name for each in FAMILIES[:4]] == ["GPS", "Galileo", "BeiDou-2", "BeiDou-3"]


def test_the_table_is_in_the_order_of_its_indices():
    assert [each.family for each in FAMILIES] == list(Family) == list(range(len(Family)))
    assert list(PROCESSED_SYSTEMS) == sorted(PROCESSED_SYSTEMS, key=SYSTEMS.index)


@pytest.mark.parametrize("letter", CONSTELLATIONS)
def test_each_system_has_its_codecs_and_names_only_its_own_signals(letter):
    system = CONSTELLATIONS[letter]
    assert EPHEMERIS_TYPES[system.navigation.rtcm_message].system == letter
    assert all(SIGNAL_CODES[each, letter] for each in SsrFormat)
    lists = system.ssr.code_signals, system.ssr.phase_signals
    codes = " ".join([*lists, system.bias_file_codes, system.bias_file_phases]).split()
    assert all(BAND_COLUMN[system.index, signal_id(code)] >= 0 for code in codes)


def test_a_satellite_of_an_unknown_system_gets_no_family():
    with pytest.raises(InputError, match="I05, of block 'IRNSS-1IGSO', belongs to no family"):
        family_of(satellite_id("I05"), "IRNSS-1IGSO")
