"""The files of a rover's details."""

import numpy as np

from narrowlane.formats.outputs.detail_files import DetailFiles
from narrowlane.gnss.solution import Details


def test_a_file_with_fewer_families_is_widened_before_it_is_continued(tmp_path):
    path = tmp_path / "receiver.csv"
    path.write_text("time,isb_galileo_m\n1980-01-06T00:00:00,1.0000\n")
    receiver = {"isb_galileo_m": 2.0, "isb_glonass_m": 3.0}
    details = Details(10**9, receiver, np.array([1]), ["L1"], {"x": np.ones(1)}, np.full(1, np.nan))
    DetailFiles(tmp_path, append=True).add(details)
    assert path.read_text().splitlines() == [
        "time,isb_galileo_m,isb_glonass_m",
        "1980-01-06T00:00:00,1.0000,",
        "1980-01-06T00:00:01,2.0000,3.0000",
    ]
