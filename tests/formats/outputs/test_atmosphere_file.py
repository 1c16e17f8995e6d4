"""The file of the regional atmosphere gives back what was written, and survives damage."""

import json
import zlib
from dataclasses import replace

import numpy as np
import pytest

from atmosphere_parts import made_up_grid, place_m
from narrowlane.formats.outputs.atmosphere_file import (
    AtmosphereFiles,
    AtmosphereWriter,
    atmosphere_paths,
)
from narrowlane.formats.products import read_products
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import MINUTE, SECOND, from_calendar

START = from_calendar(2024, 5, 6, 4, 14)
EPOCHS = [
    made_up_grid(START + step * 30 * SECOND, [3, 5 + step, 101, 107][: 4 - step % 2], side=4)
    for step in range(4)
]


@pytest.fixture
def path(tmp_path):
    with AtmosphereWriter() as writer:
        for epoch in EPOCHS:
            writer.add(epoch)
        writer.save(tmp_path / "atmosphere")
    return tmp_path / "atmosphere"


def test_every_field_comes_back(path, caplog):
    read_products([path, path.parent])
    files = AtmosphereFiles(atmosphere_paths([path, path.parent]), MINUTE)
    for epoch in EPOCHS:
        found = files.at(epoch.time + 29 * SECOND)
        assert found.time == epoch.time
        for ours, theirs in zip(found.stations, epoch.stations, strict=True):
            assert ours.name == theirs.name
            for name in vars(ours).keys() - {"name"}:
                tolerance = {"level_sigma_m": 3e-3, "ionosphere_sigma_m": 3e-4}.get(name, 6e-5)
                values = getattr(ours, name), getattr(theirs, name)
                np.testing.assert_allclose(*values, atol=tolerance, rtol=0, err_msg=name)
    assert not caplog.records


def test_only_a_recent_epoch_and_the_stations_around_a_place_are_given(path):
    files, corner_m = AtmosphereFiles([path], MINUTE), place_m(0, 0)
    assert files.at(START - 1) is None
    assert files.at(EPOCHS[-1].time + MINUTE + 1) is None
    assert files.at(START, place_m(40, 40)) is None
    found = files.at(START, corner_m)
    assert len(found.stations) < len(EPOCHS[0].stations)
    nearest = [[each.name for each in one.near(corner_m).stations] for one in (found, EPOCHS[0])]
    assert nearest[0] == nearest[1]


def test_a_name_of_any_letters_stays_as_it_is(tmp_path):
    name = 'a "b",\n../é'
    with AtmosphereWriter() as writer:
        writer.add(replace(EPOCHS[0], stations=(replace(EPOCHS[0].stations[0], name=name),)))
        writer.save(tmp_path / "named")
    assert AtmosphereFiles([tmp_path / "named"], MINUTE).at(START).stations[0].name == name


def test_a_file_that_is_cut_short_loses_only_its_last_block(path, caplog):
    path.write_bytes(path.read_bytes()[:-20])
    found = AtmosphereFiles([path], MINUTE).at(EPOCHS[-1].time)
    assert len(found.stations) == len(EPOCHS[-1].stations) - 1
    assert "a block of station S3_3 is damaged" in caplog.text


def _with_first_block(path, heading, by_epoch):
    """Write the file's first block again at its end, with other JSON texts for these keys."""

    def changed(line, texts):
        texts = {key: json.dumps(value) for key, value in json.loads(line).items()} | texts
        return ("{" + ",".join(f'"{key}":{text}' for key, text in texts.items()) + "}\n").encode()

    with path.open("r+b") as file:
        _, line = file.readline(), file.readline()
        values, _, table = zlib.decompress(file.read(json.loads(line)["bytes"])).partition(b"\n")
        content = zlib.compress(changed(values, by_epoch) + table)
        file.seek(0, 2)
        file.write(changed(line, {"station": '"ODD"', "bytes": len(content)} | heading) + content)


@pytest.mark.parametrize(
    ("heading", "by_epoch"),
    [
        ({"bytes": 10**15, "bands": 4}, {}),
        ({"bytes": 2**63 - 9, "bands": 4}, {}),
        ({"position_m": "[1e200, 0, 0]"}, {}),
        ({"position_m": "[NaN, 0, 0]"}, {}),
        ({"first": "[" * 100_000}, {}),
        ({}, {"time": "[" * 100_000}),
        ({}, {"time": '["noon", null]'}),
        ({}, {"position_m": "[[1, 2], [1, 2]]"}),
        ({}, {"position_m": "[[1e200, 0, 0], [1e200, 0, 0]]"}),
        ({}, {"position_sigma_enu_m": "[0, 0]"}),
        ({}, {"wet_delay_m": "[[0, 0], [0, 0]]"}),
        ({}, {"wet_delay_m": f"[{10**400}, 0]"}),
    ],
)
def test_a_block_with_values_of_the_wrong_kind_costs_only_itself(path, caplog, heading, by_epoch):
    _with_first_block(path, heading, by_epoch)
    found = AtmosphereFiles([path], MINUTE).at(START)
    assert {each.name for each in found.stations} == {each.name for each in EPOCHS[0].stations}
    assert "damaged" in caplog.text


def test_a_later_version_is_refused_with_the_remedy(path):
    path.write_bytes(path.read_bytes().replace(b"ATMOSPHERE 1", b"ATMOSPHERE 2", 1))
    with pytest.raises(InputError, match=r"has version 2.*--atmosphere none"):
        AtmosphereFiles([path], MINUTE)
