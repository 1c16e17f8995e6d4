"""Fuzzes Narrowlane's parsers with atheris, one after another. It needs `pip install atheris`.

    python benchmarks/fuzz.py FOLDER [--seconds 20] [PARSER ...]

A finding is any exception but the parser's own refusal, a numerical warning, a run of over a
minute, or a large allocation. The first input for each place in the code is kept in FOLDER.
"""

import argparse
import importlib
import itertools
import logging
import os
import shutil
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

_IGS = ("sp3", "orbex", "biases", "dcb", "antex", "sinex", "erp", "blq")
_PRODUCTS = (*_IGS, "clocks", "navigation")
_FILES = ("observations", "packed", "logs", "ifcb", "fcb", "positions", "appended", "configuration")
_STREAMS = ("rtcm", "ubx", "sbf", "replies", "requests", "messages")
PARSERS = (*_PRODUCTS, "atmosphere", *_FILES, *_STREAMS)
_INPUTS_PER_PROCESS = 20_000
"""Atheris never frees the result of a traced comparison, which with arrays is many kilobytes."""
_GO_ON = 3
_WATCHED = [
    "narrowlane.formats",
    "narrowlane.ssr.receiver",
    "narrowlane.transport.ntrip_protocol",
    "narrowlane.transport.ntrip_requests",
    "narrowlane.live.bus.codec",
    "narrowlane.assess.columns",
    "narrowlane.config.reader",
]


def file_parsers() -> dict[str, Callable[[Path], object]]:
    """Each gives all that it has read."""
    import numpy as np
    from fuzz_seeds import POSITION_SUFFIXES, SOLUTIONS, START, packed_atmosphere

    from narrowlane.assess import biases, inputs, results, runs
    from narrowlane.config.root import read_config
    from narrowlane.formats import products, summary, wild_dates
    from narrowlane.formats.igs import bias_quality, range_quality
    from narrowlane.formats.outputs import atmosphere_file, ifcb_table, position_files
    from narrowlane.formats.raw import logs
    from narrowlane.formats.rinex import observations as rinex_observations
    from narrowlane.gnss.time import MINUTE

    def product(path: Path) -> object:
        described, found = summary.summarise(path), products.read_product(path)
        qualities = [bias_quality.read_quality(table) for table in found.biases]
        return described, found, qualities, range_quality.RangeQualities(found.biases)

    def observations(path: Path) -> object:
        return summary.summarise(path), list(
            wild_dates.without_wild_dates(rinex_observations.read_epochs(path), path)
        )

    def fcb(path: Path) -> object:
        is_fcb = inputs.contents_of(path)[path] is inputs.Content.FCB
        return is_fcb and list(biases._read({"": [path]}, "cycles", results.Period()))

    def positions(path: Path) -> object:
        truth = runs.Truth(position_m=np.array([4e6, 3e5, 4.9e6]))
        are_positions = inputs.contents_of(path)[path] is inputs.Content.POSITIONS
        return are_positions and runs.read_runs(path, truth, results.Period(), None)

    def atmosphere(path: Path) -> object:
        """The blocks are compressed here, since no mutation would get past their checksums."""
        path.write_bytes(packed_atmosphere(path.read_bytes()))
        products.read_product(path)
        files = atmosphere_file.AtmosphereFiles(atmosphere_file.atmosphere_paths([path]), MINUTE)
        found = [files.at(START), files.at(START + MINUTE, SOLUTIONS[0].position_m)]
        return [each.near(SOLUTIONS[0].position_m) for each in found if each]

    def appended(path: Path) -> None:
        """Continue a position file twice. The first byte chooses the format of the others."""
        data, sizes = path.read_bytes(), []
        own = path.with_name("own" + POSITION_SUFFIXES[sum(data[:1]) % len(POSITION_SUFFIXES)])
        own.write_bytes(data[1:])
        for _ in range(2):
            with position_files.open_positions(own, append=True, overlap=10) as file:
                file.add(SOLUTIONS[-1])
            sizes.append(own.stat().st_size)
        assert 0 < sizes[0] == sizes[1], "the position was not written exactly once"

    return dict.fromkeys(_PRODUCTS, product) | {
        "atmosphere": atmosphere,
        "observations": observations,
        "packed": observations,
        "logs": lambda path: (summary.summarise(path), list(logs.read_log(path))),
        "ifcb": lambda path: ifcb_table.read_ifcb([path]),
        "fcb": fcb,
        "positions": positions,
        "appended": appended,
        "configuration": read_config,
    }


def stream_parsers() -> dict[str, Callable[[bytes], object]]:
    from fuzz_seeds import START, sbf_frame, ubx_frame

    from narrowlane.formats.ntrip import replies as ntrip_replies
    from narrowlane.formats.raw.decoder import ReceiverDecoder
    from narrowlane.formats.rtcm import decoder, framing
    from narrowlane.formats.rtcm.ssr import capture as ssr_capture
    from narrowlane.gnss.errors import Notices
    from narrowlane.gnss.observations import Epoch
    from narrowlane.gnss.products import Products
    from narrowlane.live.bus import codec as messages
    from narrowlane.ssr.receiver import SsrReceiver
    from narrowlane.transport import ntrip_requests

    def rtcm(data: bytes) -> None:
        """The frames are made here, since no mutation would get past their checksums."""
        stream, tally = decoder.StreamDecoder(1_300_000_000 * 10**9), ssr_capture.SsrTally()
        receiver = SsrReceiver(Products(), None, Notices(), near=START)
        for payload in data.split(b"\xff\xff"):
            stream.feed(framing.frame(payload[:1023]))
            tally.take(payload[:1023])
            receiver.take(payload[:1023])
        stream.feed(data)
        stream.flush()

    def raw(frame: Callable[[bytes], bytes], data: bytes) -> None:
        stream = ReceiverDecoder(decoder.StreamDecoder())
        epochs = stream.feed(b"".join(map(frame, data.split(b"\xfe\xfd"))))
        for start in range(0, len(data), 50):
            epochs += stream.feed(data[start : start + 50])
        for epoch in epochs + stream.flush():
            messages.encode(epoch)
        stream.why_no_epochs()

    def replies(data: bytes) -> None:
        with suppress(ntrip_replies.CasterError):
            reader = ntrip_replies.recording_reader(data)
            for start in range(0, len(data), 50):
                reader.feed(data[start : start + 50])
            reader.finish()

    def message(data: bytes) -> None:
        with suppress(messages.MessageError):
            messages.decode(Epoch, data)

    requests = ntrip_requests.read_request
    framed = {"rtcm": rtcm, "ubx": partial(raw, ubx_frame), "sbf": partial(raw, sbf_frame)}
    return framed | {"replies": replies, "requests": requests, "messages": message}


def fuzz(
    name: str, parse: Callable[[bytes], object], folder: Path, seconds: float, spent: Any
) -> None:
    """In a process of its own, since libFuzzer never returns. `spent` sums inputs and CPU time."""
    runs, before = itertools.count(1), list(spent)

    def attempt(data: bytes) -> None:
        try:
            parse(data)
        except Exception as error:
            _keep(folder, name, data, error)
        spent[:] = before[0] + (count := next(runs)), before[1] + time.process_time()
        if spent[1] > seconds:
            print(f"{name}: {spent[0]:.0f} inputs in {spent[1]:.0f} s of CPU", flush=True)
            os._exit(0)
        if count == _INPUTS_PER_PROCESS:
            os._exit(_GO_ON)

    (corpus := folder / "corpus" / name).mkdir(parents=True, exist_ok=True)
    for seed in (folder / "seeds").glob(f"{name}.*"):
        shutil.copy(seed, corpus)
    with (folder / f"{name}.log").open("w") as log:
        os.dup2(log.fileno(), sys.stderr.fileno())
    options = ["-timeout=60", "-rss_limit_mb=1500", f"-seed={1 + int(before[0])}", "-max_len=8192"]
    atheris: Any = sys.modules["atheris"]
    atheris.Setup([name, str(corpus), f"-artifact_prefix={folder}/", *options], attempt)
    atheris.Fuzz()


def _through_file(path: Path, parse: Callable[[Path], object], data: bytes) -> None:
    from narrowlane.gnss.errors import InputError

    path.write_bytes(data)
    with suppress(InputError):
        parse(path)


def _instrument(atheris: Any) -> None:
    """Function by function, since numba could not compile a kernel with the probes in it."""
    modules = [each for name, each in sys.modules.items() if name.startswith(tuple(_WATCHED))]
    for module in modules:
        own = [v for v in vars(module).values() if getattr(v, "__module__", "") == module.__name__]
        methods = [v for kind in own if isinstance(kind, type) for v in vars(kind).values()]
        for function in own + methods:
            code = getattr(function, "__code__", None)
            if type(function) is type(fuzz) and code and code.co_filename == module.__file__:
                atheris.instrument_func(function)


def _keep(folder: Path, name: str, data: bytes, error: Exception) -> None:
    frames = traceback.extract_tb(error.__traceback__)
    place = ([frame for frame in frames if "narrowlane" in frame.filename] or frames)[-1]
    path = folder / f"{name}-{Path(place.filename).stem}-{place.lineno}-{type(error).__name__}"
    if not path.exists():
        path.write_bytes(data)
        print(f"FINDING {path}: {error!r:.150}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parsers", nargs="*", default=PARSERS, help=" ".join(PARSERS))
    parser.add_argument("--seconds", type=int, default=20, help="of CPU for each parser")
    arguments = parser.parse_intermixed_args()
    folder, seconds = arguments.folder, arguments.seconds
    os.environ["NUMBA_BOUNDSCHECK"] = "1"
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder / "kernels"))
    from fuzz_seeds import write_seeds

    write_seeds(folder / "seeds")
    parsers = stream_parsers() | {
        name: partial(_through_file, folder / f"{name}.csv", parse)
        for name, parse in file_parsers().items()
    }
    logging.disable()
    for seed in (folder / "seeds").iterdir():
        parsers[seed.stem](seed.read_bytes())  # This compiles the kernels.
    _instrument(importlib.import_module("atheris"))
    warnings.simplefilter("error", RuntimeWarning)
    for name in arguments.parsers:
        context, status = get_context("fork"), _GO_ON
        given = name, parsers[name], folder, seconds, context.RawArray("d", 2)
        while status == _GO_ON:
            (process := context.Process(target=fuzz, args=given)).start()
            process.join()
            status = process.exitcode or 0
        if status:
            print(f"FINDING {name}: a crash, a hang or too much memory; see {folder}/{name}.log")


if __name__ == "__main__":
    main()
