import gzip

import pytest

from narrowlane.formats.products import read_product
from narrowlane.formats.summary import summarise
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import from_iso


def text_of(data, name):
    return gzip.decompress((data / "formats/nav" / name).read_bytes()).decode()


def test_version_2_has_as_many_records_as_its_lines_say(data):
    body = text_of(data, "cbw10010.21n.gz").split("END OF HEADER")[1].strip("\n ").splitlines()
    found = read_product(data / "formats/nav/cbw10010.21n.gz").ephemerides
    assert len(found) == len(body) // 8
    assert found[0].root_a_m == float(body[2][60:].replace("D", "E"))


def test_version_3_gives_beidou_in_gps_time(data):
    beidou = read_product(data / "formats/nav/BRDC00GOP_R_20210010000_01D_MN.rnx.gz").ephemerides[0]
    assert beidou.orbit_time == beidou.clock_time == from_iso("2021-01-01T00:00:14")
    assert (beidou.group_delay_s, beidou.second_group_delay_s) == pytest.approx((-5.4e-9, -9.9e-9))
    assert beidou.iod == 432_000 // 720 % 240


def test_version_4_gives_only_the_legacy_messages(data):
    name = "KMS300DNK_R_20221591000_01H_MN.rnx.gz"
    heads = [line.split() for line in text_of(data, name).splitlines() if line.startswith("> EPH")]
    kinds = {"LNAV": 1019, "INAV": 1046, "FNAV": 1045, "D1": 1042, "D2": 1042, "FDMA": 1020}
    heads = [head for head in heads if head[2][0] in "GECRJ" and head[3] in kinds]
    expected = [1044 if head[2][0] == "J" else kinds[head[3]] for head in heads]
    found = read_product(data / "formats/nav" / name).ephemerides
    assert [each.message for each in found] == expected
    assert summarise(data / "formats/nav" / name)["ephemerides"] == len(expected)


def test_a_cut_is_told_and_damage_is_named(data, tmp_path, caplog):
    text, path = text_of(data, "cbw10010.21n.gz"), tmp_path / "anything"
    path.write_text(text)
    whole = read_product(path).ephemerides
    path.write_text(text[:-200])
    assert read_product(path).ephemerides == whole[:-1]
    assert "cut off" in caplog.text
    lines = text.splitlines(keepends=True)
    for damaged, cause in [
        (lines[:-12] + lines[-11:], f"line {len(lines) - 15}: this ephemeris has fewer"),
        ([*lines[:-3], lines[-3].replace(".", ","), *lines[-2:]], f"line {len(lines) - 2}: not a"),
    ]:
        path.write_text("".join(damaged))
        found = read_product(path).ephemerides
        assert len(found) == len(whole) - 1 and set(found) < set(whole)
        assert cause in caplog.text
    path.write_text(text[:-200] + text)
    assert read_product(path).ephemerides == whole[:-1] + whole
    path.write_text("".join(lines[:2]))
    with pytest.raises(InputError, match="the header does not end"):
        read_product(path)
