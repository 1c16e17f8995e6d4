import json
import subprocess

import numpy as np
import pytest

from formats.rtcm.rtcm_parts import ordered
from narrowlane.formats.detect import FileKind, detect
from narrowlane.formats.raw.logs import read_log
from narrowlane.formats.rinex.observations import read_epochs
from narrowlane.formats.rtcm.capture import summarise
from narrowlane.formats.rtcm.decoder import StreamDecoder
from narrowlane.gnss.channels import AS_CHANNEL_0, channel_of, is_glonass
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import SECOND, WEEK, from_iso, to_datetime, to_iso


@pytest.fixture
def captures(data):
    return data / "rtcm/observations"


def test_captures_are_told_from_other_files(data):
    for path in [*(data / "rtcm").rglob("*"), *(data / "formats").rglob("*")]:
        if path.is_file():
            expected = "rtcm" in path.parts[-4:-1] and path.suffix not in (".txt", ".rnx", ".SP3")
            assert (detect(path) is FileKind.RTCM) == expected, path


def test_every_capture_runs_forward_with_each_signal_once(captures):
    for path in captures.iterdir():
        epochs = list(read_log(path))
        steps = np.diff([epoch.time for epoch in epochs])
        assert steps.min() > 0 and steps.max() < 60 * SECOND, path.name
        for epoch in epochs:
            assert len(set(zip(epoch.satellites, epoch.signals, strict=True))) == epoch.signals.size


@pytest.mark.parametrize(
    "name", ["20221213-010900.rtcm", "sept.rtcm", "trimble.rtcm", "piksi-5Hz.rtcm3", "navcom.rtcm"]
)
def test_epochs_agree_with_convbin(captures, peer, tmp_path, name):
    ours = {epoch.time: ordered(epoch) for epoch in read_log(captures / name)}
    when = f"{to_datetime(min(ours)):%Y/%m/%d %H:%M:%S}".split()
    command = [peer("convbin"), "-r", "rtcm3", "-tr", *when, "-o", tmp_path / "o", captures / name]
    subprocess.run(command, check=True, capture_output=True)
    compared = 0
    for theirs in map(ordered, read_epochs(tmp_path / "o")):
        epoch = ours[theirs.time]
        keys = [1000 * each.satellites + each.signals for each in (epoch, theirs)]
        _, mine, other = np.intersect1d(*keys, return_indices=True)
        assert other.size == theirs.signals.size
        for field in ("code_m", "phase_cycles"):
            values = getattr(epoch, field)[mine], getattr(theirs, field)[other]
            # Without its channel, convbin leaves out a GLONASS satellite's phases.
            known = [
                channel_of(epoch.glonass_channels, s) != AS_CHANNEL_0 if is_glonass(s) else True
                for s in epoch.satellites[mine]
            ]
            np.testing.assert_allclose(*np.array(values)[:, known], rtol=0, atol=6e-4)
        compared += mine.size
    assert compared > 0.9 * sum(epoch.signals.size for epoch in ours.values())


@pytest.mark.parametrize(
    ("name", "start"),
    [("20221213-010900.rtcm", "2022-12-13T01:09"), ("GMSD7_20121014.rtcm3", "2012-10-13T23:59")],
)
def test_ephemerides_date_a_capture_from_its_first_epoch(captures, name, start):
    assert to_iso(next(read_log(captures / name)).time).startswith(start)


def test_a_configured_date_serves_a_capture_that_tells_none(captures):
    first = next(read_log(captures / "javad.rtcm", from_iso("2018-01-01")))
    assert to_iso(first.time) == "2018-01-02T19:35:51"
    assert "guess" in summarise(captures / "javad.rtcm")["week_from"]


@pytest.mark.parametrize("name", ["week-rollover-STR24.rtcm3", "GMSD7_20121014.rtcm3"])
def test_real_week_rollovers_keep_every_epoch_and_system(captures, name):
    epochs = list(read_log(captures / name))
    assert epochs[-1].time // WEEK == epochs[0].time // WEEK + 1
    assert set(np.diff([epoch.time for epoch in epochs])) == {SECOND}
    assert all({0, 2} <= set(epoch.satellites // 100) for epoch in epochs[1:])


def test_pieces_of_any_size_give_the_same_epochs(captures):
    data, decoder = (captures / "pygpsdata-rtcm3.log").read_bytes(), StreamDecoder(2200 * WEEK)
    epochs = [epoch for at in range(0, len(data), 61) for epoch in decoder.feed(data[at : at + 61])]
    whole = list(read_log(captures / "pygpsdata-rtcm3.log", 2200 * WEEK))
    assert len(epochs) == decoder.counters.frames[1077] == 158
    assert all(np.array_equal(a.code_m, b.code_m) for a, b in zip(epochs, whole, strict=True))


@pytest.mark.parametrize("coding", ["none", "chunked", "chunkedgzip"])
def test_raw_replies_are_summarised_alike(data, coding):
    summary = json.loads(json.dumps(summarise(data / f"rtcm/ntrip/ntrip_encode_{coding}.bin")))
    assert (summary["format"], summary["epochs"], summary["crc_errors"]) == ("RTCM 3", 33, 0)
    assert {name[0] for name in summary["satellites"]} == set("GREC")
    assert summary["site"]["antenna"] == "LEIAR10         NONE"


def test_files_that_are_no_capture_get_a_message(data, tmp_path):
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match="empty: holds no RTCM 3 frame"):
        summarise(tmp_path / "empty")
    with pytest.raises(InputError, match="sourcetable instead of a stream"):
        summarise(data / "rtcm/ntrip/sourcetable-products.igs-ip.net.txt")
