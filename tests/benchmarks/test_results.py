"""`make results` resumes, shares its runs, keeps to its source, and scores as `assess` does."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
import results
from figures import comparisons, pages, rover_parts
from figures.scores import Position, read_rows, runs_of, scores_of, split_runs
from figures.sets import SETS, Day
from figures.store import NARROWLANE, MeasurementError, Store, files_digest, output_of

from narrowlane.formats.igs.sinex_writer import write_coordinates
from narrowlane.gnss.products import Coordinate
from narrowlane.gnss.time import MINUTE, SECOND, to_iso

PAGE = """Before
<!-- results: one -->
old one
<!-- end -->
Between
<!-- results: two, source earlier -->
old two
<!-- end -->
"""
COUNTING = "import sys; open(sys.argv[1], 'a').write('x'); print('measured')"


@pytest.fixture
def store_of(tmp_path):
    (tmp_path / "data").mkdir()
    return lambda source: Store(tmp_path / "work", tmp_path / "data", lambda: source)


def test_a_step_runs_once_for_its_source_data_and_recipe(store_of, tmp_path):
    count, script = tmp_path / "count", tmp_path / "script"

    def runs(source, *more):
        words = sys.executable, "-c", COUNTING, count, *more
        assert output_of(store_of(source).command("a", *words, depends_on=[script])) == "measured\n"
        return len(count.read_text())

    script.write_text("first")
    assert [runs("a"), runs("a"), runs("b"), runs("a"), runs("a", "--flag")] == [1, 1, 2, 2, 3]
    script.write_text("other")
    assert runs("a") == 4
    (tmp_path / "data" / "new").touch()
    assert [runs("a"), runs("a")] == [5, 5]


def test_a_source_is_named_by_its_content_and_not_by_its_place_or_its_kernels(tmp_path):
    one, other = tmp_path / "one/package", tmp_path / "other/package"
    for package in one, other:
        (package / "__pycache__").mkdir(parents=True)
        (package / "a.py").write_text("limit = 3")
    (other / "__pycache__/kernel.nbc").touch()
    assert files_digest(one) == files_digest(other)
    (other / "a.py").write_text("limit = 4")
    assert files_digest(one) != files_digest(other)


def test_an_interrupted_step_starts_again_in_an_empty_folder(store_of):
    def interrupted(folder):
        (folder / "half").touch()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        store_of("a").step("a", [], interrupted)
    folder = store_of("a").step("a", [], lambda folder: (folder / "whole").touch())
    assert [each.name for each in folder.glob("[!.]*")] == ["whole"]


def test_a_step_during_which_the_source_changes_is_not_kept(store_of, tmp_path):
    sources = ["a"]
    with pytest.raises(MeasurementError, match="the source changed during"):
        Store(tmp_path / "work", tmp_path / "data", lambda: sources[-1]).step(
            "a", [], lambda _: sources.append("b")
        )
    assert (
        store_of("a").step("a", [], lambda folder: (folder / "again").touch()) / "again"
    ).exists()


def test_a_failing_part_stays_as_it_was_and_the_others_are_written(store_of, tmp_path, capsys):
    (page := tmp_path / "page.md").write_text(PAGE)
    parts = {
        "two": lambda store: store.command("a", sys.executable, "-c", "exit('no orbits')"),
        "nowhere": lambda _: "lost",
        "one": lambda _: pages.table(["A", "B"], [(r"\1", "")]),
    }
    assert results.regenerate(parts, [page], store_of("now")) == ["two", "nowhere"]
    assert "no orbits" in capsys.readouterr().err
    written = "one, source now -->\n\n| A | B |\n| --- | --- |\n| \\1 | |\n\n"
    assert page.read_text() == PAGE.replace("one -->\nold one\n", written)
    assert results.states([page], "now") == {
        "one": "measured on the present source",
        "two": "measured on another source",
    }


def test_every_part_has_one_place_and_every_table_of_figures_is_in_a_part():
    names = [name for page in results.PAGES for name in pages.sources_in(page)]
    assert sorted(names) == sorted(results.PARTS)
    outside = pages.PART.sub("", results.PAGES[1].read_text()).split("\n\n")
    headings = [each.split("|")[1].strip() for each in outside if each.startswith("|")]
    assert headings == ["Day", "Part"]  # They describe the data and a simulation's assumptions.


def test_sets_share_their_networks():
    sharing = "global", "l2c-e5b", "l5-e5a", "qu-E", "model-df", "cascade"
    assert len({SETS[name].networks for name in sharing}) == 1


def test_scores_of_made_up_runs(tmp_path):
    """On the equator at Greenwich, east, north and up are Y, Z and X."""
    day, true_m = Day(".", "2020-01-01T00:00:00", 3, MINUTE, SECOND), np.array([6378137.0, 0, 0])
    write_coordinates(tmp_path / "coordinates.snx", {"ROOF": Coordinate(0, true_m, np.zeros(3))})
    found = [
        Position(
            start + second * SECOND,
            true_m + np.array([0, 0.03, 0]),
            second >= fixed_from,
            (0.05, 0.1),
        )
        for start, fixed_from in zip(day.starts, (6, 12, 60), strict=True)
        for second in range(60)
    ]
    found[59] = found[59]._replace(position_m=true_m + np.array([0.3, 0, 0]))
    del found[-1]
    scores = scores_of(split_runs(found, day, "ROOF", tmp_path))
    assert rover_parts.first_fix(scores) == "0.43 / 0.2"
    assert rover_parts.fixing(scores) == ("66.7", "0.98")  # One of 102 fixes is wrong.
    assert rover_parts.rms(scores) == "3.0/0.0/3.2"
    assert scores["beyond_protection_pct"] == pytest.approx(100 / 179)


def test_a_rare_event_is_not_rounded_to_none():
    assert [pages.share(each) for each in (0, 0.0013, 0.084)] == ["0", "0.001", "0.08"]


def test_wide_lanes_are_compared_without_their_datum_and_whole_cycles():
    published = ["WL  G01  2     0.400     0.004", "WL  G02  2    -0.100     0.004"]
    rows = [
        {"time": f"2020-01-01T{hour}:00:00", "satellite": name, "lane": "wl", "cycles": own + datum}
        for hour, datum in ((12, 0.49), (13, -0.2))
        for name, own in (("G01", -0.55), ("G02", -0.15))
    ]
    assert comparisons.wide_lane_rms_cycles(rows, published) == pytest.approx(0.05)


def test_a_real_set_scores_as_assess_does(data, tmp_path, monkeypatch):
    (network,) = SETS["rosalia"].networks
    day = replace(network.day, runs=2)
    chosen = replace(SETS["rosalia"], networks=(replace(network, day=day),))
    monkeypatch.setitem(SETS, "rosalia", chosen)
    store = Store(tmp_path, data)
    scores = scores_of(runs_of(store, "rosalia"))

    words = chosen.positions(store)["RACT"], "--products", data / day.folder / "coordinates.snx"
    window = "--start", day.first_run, "--end", to_iso(day.starts.stop), "--restart-every", "30min"
    store.run(*NARROWLANE, "assess", *words, *window, "--out", "report", folder=tmp_path)
    (summary,) = read_rows(tmp_path / "report/position_summary.csv")
    shared = summary.keys() & scores.keys()
    assert len(shared) == 8 and not math.isnan(scores["wrong_fix_pct"])
    for name in shared:
        assert scores[name] == pytest.approx(float(summary[name]), abs=0.006), name
