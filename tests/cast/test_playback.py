"""Playback through a real caster."""

import asyncio
import threading
import time

import pytest

from formats.rtcm.rtcm_parts import (
    START,
    compare_round_trip,
    decoded,
    framed,
    made_up_epoch,
    payloads,
)
from narrowlane.cast.playback import EpochFrames, PlaybackSettings, capture_frames, play
from narrowlane.formats.rtcm.capture import read_payloads
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.time import SECOND
from narrowlane.transport.caster import Caster, CasterSettings
from transport.caster_clients import pull, run

FAST = PlaybackSettings(1e9, wait_for_clients=1)


def cast(sources, settings, *clients, **limits):
    """What each client, given as the arguments of `pull`, has received."""

    async def scenario():
        async with Caster(port=0, settings=CasterSettings(**limits)) as caster:
            pulls = []

            def ready():
                pulls.extend(asyncio.create_task(pull(caster, *each)) for each in clients)

            await play(caster, sources, settings, ready)
        return await asyncio.gather(*pulls, return_exceptions=True)

    return run(scenario())


def bulk(count):
    site = made_up_epoch().site
    return (
        EpochFrames(START + n * SECOND, bytes([0xD3, n]) * 10_000, b"", site) for n in range(count)
    )


def test_both_versions_get_every_epoch_though_one_joins_a_moment_later():
    sent = {
        name: [made_up_epoch(step * n) for n in range(9)] for name, step in (("A", 30), ("B", 5))
    }
    received = cast(sent, PlaybackSettings(1e9, settle_s=1.0), ("A", 1), ("B", 2, 0.1))
    for epochs, data in zip(sent.values(), received, strict=True):
        assert compare_round_trip(epochs, decoded(data)) == (63, 0)


def test_mountpoints_go_out_in_step_never_early_and_are_read_off_the_loop(monkeypatch):
    published, threads = [], set()
    monkeypatch.setattr(
        Caster, "publish", lambda _, name, *data: published.append((name, time.monotonic()))
    )

    def source(*seconds):
        for second in seconds:
            threads.add(threading.current_thread())
            yield made_up_epoch(second)

    sources = {"A": source(-5, 0, 30, 60, 90), "B": source(20, 40, 50)}
    cast(sources, PlaybackSettings(200, START, START + 90 * SECOND, wait_for_clients=0))
    names, moments = zip(*published[2:], strict=True)
    assert "".join(names) == "ABABBA"
    assert moments[-1] - published[1][1] >= 60 / 200
    assert threading.main_thread() not in threads


def test_a_late_client_has_date_and_site_before_its_first_epoch():
    sources = {"A": [made_up_epoch(n / 2) for n in range(19)]}
    (data,) = cast(sources, PlaybackSettings(10, wait_for_clients=0), ("A", 2, 0.15))
    first = decoded(data)[0]
    assert START < first.time < START + 10 * SECOND
    assert first.site.antenna and first.site.position_m


def test_a_slow_client_holds_the_playback_back_and_loses_nothing():
    (data,) = cast({"A": bulk(100)}, FAST, ("A", 2, 0, 0.5), buffer_bytes=100_000)
    assert data == b"".join(portion.data for portion in bulk(100))


def test_a_stuck_client_is_dropped_and_the_others_go_on(caplog):
    settings = PlaybackSettings(1e9, wait_for_clients=2)
    _, data = cast({"A": bulk(100)}, settings, ("A", 2, 0, 1.5), ("A", 1), drain_timeout_s=0.5)
    assert len(data) == 100 * 20_000
    assert "has not caught up in 0.5 s, and is dropped" in caplog.text


def test_a_long_gap_is_skipped_with_a_word(caplog):
    sources = {"A": [made_up_epoch(0), made_up_epoch(86_400)]}
    (data,) = cast(sources, PlaybackSettings(wait_for_clients=1), ("A",))
    assert len(decoded(data)) == 2 and "skipping" in caplog.text


def test_a_capture_passes_through_unchanged_after_its_date(data):
    path = data / "rtcm/observations/sept.rtcm"
    (received,) = cast({"A": capture_frames(path)}, FAST, ("A",))
    frames = framed(read_payloads(path))
    assert received.endswith(frames) and payloads(received[: -len(frames)], 1013)
    assert len(decoded(received)) == 56


def test_nothing_to_play_is_an_error(data):
    with pytest.raises(InputError, match="no epoch to play"):
        cast({"A": [made_up_epoch()]}, PlaybackSettings(start=START + SECOND))
    with pytest.raises(
        InputError, match=r"clk\.rtcm: holds no GPS, Galileo, BeiDou, GLONASS or QZSS epoch"
    ):
        cast({"A": capture_frames(data / "rtcm/ssr/clk.rtcm")}, FAST)
