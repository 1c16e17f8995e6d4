"""The range quality in the comments of a Bias-SINEX file."""

from types import SimpleNamespace

import numpy as np
import pytest

from narrowlane.formats.igs.bias_quality import HEADING, quality_line, read_quality
from narrowlane.formats.igs.range_quality import RangeQualities, range_quality_lines
from narrowlane.gnss.corrections import RangeQuality
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import MINUTE, from_iso

TIME = from_iso("2024-05-06T07:00:00")
QUALITY = RangeQuality(
    np.array([3, 212]),
    np.array([0.004, 0.031]),
    np.array([0.02, 0.25]),
    np.array([[31e5, -9e5, 42e5], [0, 0, -63e5]]),
)


def table(*lines):
    return SimpleNamespace(source="own.BIA", comments=[HEADING, *lines])


def test_it_holds_from_its_time_for_ten_minutes():
    read = RangeQualities([table(*range_quality_lines(TIME, QUALITY))])
    np.testing.assert_equal(vars(read.at(TIME + 10 * MINUTE)), vars(QUALITY))
    assert read.at(TIME - 1) is None and read.at(TIME + 11 * MINUTE) is None


def test_the_reader_of_the_counters_passes_over_it():
    lines = [*range_quality_lines(TIME, QUALITY), quality_line(TIME, 5, 7, [0.1] * 5)]
    assert read_quality(table(*lines)).discontinuity.tolist() == [7]


@pytest.mark.parametrize("rest", ["", "4 20 1 2", "-4 20 1 2 3", "4 20 1 2 1e9", "4 999999 1 2 3"])
def test_a_damaged_line_is_named(rest):
    with pytest.raises(InputError, match=r"own\.BIA: cannot read the quality line 'NLR G03"):
        RangeQualities([table(f"NLR G03 2024-05-06T07:00:00 {rest}")])
