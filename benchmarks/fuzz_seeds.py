"""Small made-up files and streams of every kind that Narrowlane reads, as seeds for fuzz.py."""

import bz2
import gzip
import io
import json
import lzma
import struct
import zipfile
import zlib
from binascii import crc_hqx
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import hatanaka
import ncompress
import numpy as np

from narrowlane.formats.igs.antex_writer import write_antex
from narrowlane.formats.igs.bias_quality import HEADING, quality_line
from narrowlane.formats.igs.bias_writer import BiasWriter
from narrowlane.formats.igs.range_quality import range_quality_lines
from narrowlane.formats.igs.sinex_writer import write_coordinates
from narrowlane.formats.igs.sp3_writer import Sp3Writer
from narrowlane.formats.ntrip import http_codings as transfer
from narrowlane.formats.outputs.atmosphere_file import AtmosphereWriter
from narrowlane.formats.outputs.position_files import open_positions
from narrowlane.formats.products import read_product
from narrowlane.formats.raw.framing import ubx_checksum
from narrowlane.formats.rinex.clock_writer import ClockWriter
from narrowlane.formats.rinex.writer import write_observations
from narrowlane.formats.rtcm.encoder import StreamEncoder
from narrowlane.formats.rtcm.ephemerides import EPHEMERIS_TYPES, write_ephemeris
from narrowlane.formats.rtcm.framing import Framer
from narrowlane.formats.rtcm.ssr.atmosphere import station_block, write_atmosphere
from narrowlane.formats.rtcm.ssr.messages import SSR_TYPES
from narrowlane.formats.rtcm.ssr.range_quality import write_range_quality
from narrowlane.formats.rtcm.ssr.supplement import Supplement, write_supplement
from narrowlane.gnss.atmosphere import RegionalAtmosphere, StationAtmosphere
from narrowlane.gnss.broadcast import BroadcastEphemeris, GlonassState
from narrowlane.gnss.channels import UNKNOWN
from narrowlane.gnss.choices import OrbitPoint
from narrowlane.gnss.corrections import RangeQuality
from narrowlane.gnss.observations import Epoch, Site
from narrowlane.gnss.products import Antenna, AntennaCatalogue, Calibration, Coordinate
from narrowlane.gnss.signals import BAND_COUNT, signal_id
from narrowlane.gnss.solution import Solution, Status
from narrowlane.gnss.time import MINUTE, SECOND, from_calendar
from narrowlane.live.bus.codec import encode
from narrowlane.transport import ntrip_protocol as ntrip

START = from_calendar(2021, 3, 4)
_SATELLITES = np.array([1, 102])
_SITE = Site("Roof", "SEPT POLARX5", "TRM59800.00     SCIS", (0.0, 0.0, 0.3), (4e6, 3e5, 4.9e6))
_EPOCHS = [
    Epoch(
        START + 30 * SECOND * step,
        _SITE,
        _SATELLITES,
        np.array([signal_id("1C"), signal_id("5Q")]),
        np.array([2.1e7, 2.3e7]) + step,
        np.array([1.1e8, 9e7]) + step,
        np.array([45.0, 38.25]),
        np.array([False, step == 1]),
        np.array([False, False]),
    )
    for step in range(3)
]
_GLONASS_EPOCHS = [
    replace(
        each,
        satellites=np.array([1, 302]),
        signals=np.array([signal_id("1C"), signal_id("2P")]),
        glonass_channels=(UNKNOWN, 1, -4),
    )
    for each in _EPOCHS
]
_PLACE_M = np.array([4e6, 3e5, 4.9e6])
SOLUTIONS = [
    Solution(epoch.time, Status.FIXED, _PLACE_M, np.ones(3), _SATELLITES, _SATELLITES, 3, 0)
    for epoch in _EPOCHS
]
POSITION_SUFFIXES = ".csv", ".pos", ".nmea", ".geojson"
_STATION = StationAtmosphere(
    name="ROOF",
    position_m=_PLACE_M,
    position_sigma_enu_m=np.zeros(3),
    wet_delay_m=0.07,
    troposphere_sigma_m=0.005,
    is_measured=True,
    activity_m_s=4e-4,
    satellites=_SATELLITES,
    family=np.array([0, 1]),
    group=np.array([0, 2]),
    ionosphere_m=np.array([3.2, 7.9]),
    ionosphere_rate_m_s=np.array([1e-3, -2e-3]),
    ionosphere_sigma_m=np.array([0.01, 0.03]),
    range_m=np.array([0.1, -0.2]),
    phase_bias_m=np.where(np.arange(BAND_COUNT) < 2, [[0.4], [-1.3]], np.nan),
    level_sigma_m=np.array([0.2, 0.5]),
    arcs=np.ones((2, BAND_COUNT), np.int64),
)
_STATIONS = _STATION, replace(_STATION, name="MAST", position_m=_PLACE_M + 9e3)
_RANGE_QUALITY = RangeQuality(np.array([1, 102]), *np.full((2, 2), 0.02), np.full((2, 3), 3e6))
_SEPARATOR = b"\xfe\xfd"


def _header(version: float, kind: str, *records: tuple[str, str]) -> str:
    top = f"{version:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE"
    return "".join(f"{text:60}{label}\n" for text, label in (top, *records, ("", "END OF HEADER")))


def _ephemeris(name: str) -> str:
    lines = [f"{name} 2021 03 04 00 00 00" + f"{1e-9:19.12E}" * 3]
    lines += ["    " + "".join(f"{x:19.12E}" for x in (row, 0.01, 0, 5153.6)) for row in range(7)]
    return "\n".join(lines) + "\n"


def _glonass_ephemeris(opening: str, indent: int) -> str:
    lines = [opening + f"{1e-9:19.12E}" * 3]
    lines += [" " * indent + "".join(f"{x:19.12E}" for x in (1.5e4, 1, 0, n)) for n in (0, -4, 0)]
    return "\n".join(lines) + "\n"


def _table(header: str, row: str) -> str:
    return f"{header}\n" + "".join(f"2021-03-04T00:0{n}:30,{row.format(n)}\n" for n in range(4))


_TEXTS = {
    "navigation.rnx": _header(3.04, "N")
    + "".join(map(_ephemeris, ("G01", "E02", "C20", "J02")))
    + _glonass_ephemeris("R02 2021 03 04 00 15 00", 4),
    "navigation.21g": _header(2.11, "G") + _glonass_ephemeris(" 2 21  3  4  0 15  0.0", 3),
    "observations.21o": _header(2.11, "O", ("     2    C1    L1", "# / TYPES OF OBSERV"))
    + f" 21  3  4  0  0  0.0000000  0  1G01\n{2.1e7:14.3f}  {1.1e8:14.3f}1\n" * 2,
    "dcb.DCB": "CODE'S MONTHLY SOLUTION\n\nDIFFERENTIAL (P1-C1) CODE BIASES FOR SATELLITES:\n\n"
    + "".join(f"{name:30}2.125       0.010\n" for name in ("G01", "R02")),
    "erp.ERP": "version 2\nMJD X Y UT1-UTC LOD\n59277.00 100000 -2000 -17000 5\n59278.00 1 2 3 5\n",
    "blq.BLQ": "$$ Ocean loading\n  ROOF\n$$ ROOF, RADI TANG lon/lat: 270.0 -45.0 10.0\n"
    + "".join(f" {value}" * 11 + "\n" for value in [".00100"] * 3 + ["-90.0"] * 3),
    "orbex.OBX": "%=ORBEX  0.09\n TIME_SYSTEM  GPS\n FRAME_TYPE  ECEF\n+EPHEMERIS/DATA\n"
    + "".join(
        f"## 2021 03 04 00 0{n} 0.0 2\n ATT G01{4:15} 0.5 0.5 -0.5 0.5\n ATT E02 4 0.6 0 0.8 0\n"
        for n in range(3)
    )
    + "-EPHEMERIS/DATA\n%END_ORBEX\n",
    "ifcb.csv": _table("time,satellite,ifcb_m", "G01,-0.012{}"),
    "fcb.csv": _table("time,satellite,lane,bands,cycles,stations", "E02,wl,E1-E5a,0.25{},12"),
    "positions.csv": _table("time,x_m,y_m,z_m,status", "4000000.012{},300000.5,4900000.25,fixed"),
    "configuration.toml": '# A network\nversion = 1\nproducts = ["tables/igs.atx"]\n'
    'date = 2021-03-04\n\n[network]\nfcb_mask = 7.5  # degrees\n\n[[rovers]]\nid = "roof"\n'
    'url = "ntrip://localhost:2101/ROOF"\nuser = "me"\nmethod.mask = 12\n',
}
_BIASES = (
    "%=BIA 1.00 NLN 2021:064:00000 NLN 2021:063:00000 2021:064:00000 A 00000001\n+BIAS/SOLUTION\n"
    f" OSB  G    G01 {'':9} L1C       2021:063:00000 2021:064:00000 ns   {2.5:21} {0.5:11} 1e-5\n"
    "-BIAS/SOLUTION\n%=ENDBIA\n"
)


def write_seeds(folder: Path) -> None:
    """A file's stem names the parser that it is for."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in _TEXTS.items():
        (folder / name).write_text(text)
    _write_products(folder)
    _write_atmosphere(folder)
    _write_positions(folder)
    write_observations(folder / "observations.rnx", iter(_EPOCHS))
    write_observations(folder / "observations.glonass", iter(_GLONASS_EPOCHS))
    plain = (folder / "observations.rnx").read_bytes()
    events = f">{'':30}2  0\n>{'':30}3  1\n{'P2':60}MARKER NAME\n".encode()
    (folder / "observations.joined").write_bytes(plain + events + plain[:-9] + plain)
    (folder / "packed.joined").write_bytes(gzip.compress(plain)[:-20] + gzip.compress(plain))
    for stem, seeds in (("packed", _packed(plain)), *_streams().items()):
        for number, seed in enumerate(seeds):
            (folder / f"{stem}.{number}").write_bytes(seed)


def _write_products(folder: Path) -> None:
    with Sp3Writer("NLN", "IGS14", MINUTE, ["Made up"]) as orbits, ClockWriter("NLN") as clocks:
        orbits.antenna_model = clocks.antenna_model = "IGS14_2136"
        for time in range(START, START + 5 * MINUTE, MINUTE):
            orbits.add(time, _SATELLITES, np.full((2, 3), 1.5e7), np.array([1e-4, -2e-5]))
            clocks.add(time, _SATELLITES, np.array([1e-4, -2e-5]))
        orbits.save(folder / "sp3.SP3")
        clocks.save(folder / "clocks.CLK")
    (folder / "biases.BIA").write_text(_BIASES)
    with BiasWriter("NLN") as biases:
        biases.add(read_product(folder / "biases.BIA").biases[0])
        biases.add_comments([HEADING, quality_line(START, 1, 2, [0.04, 0.05])])
        biases.add_comments(range_quality_lines(START, _RANGE_QUALITY))
        biases.save(folder / "biases.BIA")
    calibration = Calibration(np.array([0.001, -0.002, 0.09]), np.full((3, 3), 0.001))
    dish = Antenna("DISH            NONE", np.radians([0, 45, 90]), {"G01": calibration})
    flying = replace(dish, name="BLOCK IIF", satellite=1, vehicle="G063", start=START)
    write_antex(folder / "antex.atx", AntennaCatalogue({dish.name: dish}, {1: [flying]}))
    place = Coordinate(START, np.array([4e6, 3e5, 4.9e6]), np.full(3, 1e-9))
    write_coordinates(folder / "sinex.snx", {"ROOF": place})
    eccentric = " ROOF  A    1 P 20:001:00000 00:000:00000 UNE   1.0690  -0.0234  -0.3808\n"
    block = f"+SITE/ECCENTRICITY\n{eccentric}-SITE/ECCENTRICITY\n%ENDSNX"
    (folder / "sinex.snx").write_text((folder / "sinex.snx").read_text().replace("%ENDSNX", block))
    joined = ("sp3.SP3", "sp3.SP3", "clocks.CLK", "biases.BIA", "sinex.snx", "antex.atx")
    (folder / "sp3.joined").write_bytes(b"".join((folder / name).read_bytes() for name in joined))


def _write_atmosphere(folder: Path) -> None:
    """Write the file as it is, and as the parts that `packed_atmosphere` joins."""
    with AtmosphereWriter() as writer:
        for epoch in _EPOCHS:
            writer.add(RegionalAtmosphere(epoch.time, _STATIONS))
        writer.save(folder / "atmosphere.BIN")
    with (folder / "atmosphere.BIN").open("rb") as file:
        parts = [file.readline()]
        while line := file.readline():
            size = json.loads(line)["bytes"]
            parts += [line.replace(b": %d}" % size, b": SIZE}"), zlib.decompress(file.read(size))]
    (folder / "atmosphere.parts").write_bytes(_SEPARATOR.join(parts))


def packed_atmosphere(data: bytes) -> bytes:
    """Join the first line, and each block's heading and content, which is compressed here."""
    first, *parts = data.split(_SEPARATOR)
    blocks = zip(parts[::2], map(zlib.compress, parts[1::2]), strict=False)
    return first + b"".join(
        line.replace(b"SIZE", b"%d" % len(body)) + body for line, body in blocks
    )


def _write_positions(folder: Path) -> None:
    """Write each format's file whole, and cut at several places, after a byte that names it."""
    for number, suffix in enumerate(POSITION_SUFFIXES):
        with open_positions(path := folder / f"appended{suffix}") as file:
            for solution in SOLUTIONS:
                file.add(solution)
        whole = bytes([number]) + path.read_bytes()
        path.write_bytes(whole)
        for size in 5, len(whole) // 2, len(whole) - 30:
            path.with_suffix(f"{suffix}-{size}").write_bytes(whole[:size])


def _packed(plain: bytes) -> Iterator[bytes]:
    compact = hatanaka.rnx2crx(plain)
    yield from (compact, gzip.compress(compact), ncompress.compress(plain), bz2.compress(plain))
    yield from (lzma.compress(plain), plain.decode().encode("utf-16"))
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as file:
        file.writestr("a.rnx.gz", gzip.compress(plain))
    yield archive.getvalue()


def ubx_frame(message: bytes) -> bytes:
    """Frame a class, an id and a payload."""
    body = message[:2] + struct.pack("<H", len(message[2:])) + message[2:]
    return b"\xb5\x62" + body + ubx_checksum(body)


def sbf_frame(message: bytes) -> bytes:
    """Frame a block's number and its content."""
    content = message[2:] + bytes(-len(message[2:]) % 4)
    body = message[:2] + struct.pack("<H", 8 + len(content)) + content
    return b"$@" + struct.pack("<H", crc_hqx(body, 0)) + body


def _raw_messages() -> tuple[list[bytes], list[bytes]]:
    ubx = [b"\x0a\x04" + bytes(40) + b"MOD=ZED-F9P".ljust(30, b"\0")]
    names = struct.pack("<H8x160s60s20s", 5902 | 4 << 13, b"ROOF", b"mosaic-X5", b"DISH NONE")
    sbf = [names + struct.pack("<fff100xddf", 0.3, 0, 0, 0.9, 0.1, 80)]
    for second in range(3):
        rawx = struct.pack("<BBdHbBBBxx", 2, 0x15, second + 0.992, 2200, 18, 3, 1, 1)
        for signal in 0, 3:
            rawx += struct.pack("<dd4xBBBxHBxBxBx", 2e7, 1e8, 0, 5, signal, 9000, 40, 1, 7)
        rawx += struct.pack("<dd4xBBBBHBxBxBx", 2e7, 1e8, 6, 2, 0, 3, 9000, 40, 1, 7)
        block = struct.pack("<HIHBBBBxx", 4027, 1000 * second, 2200, 2, 20, 12, 4)
        block += struct.pack("<xBBBI4xHbBHBB", 8, 39, 5, 12345, 99, 0, 140, 300, 4 << 3, 0)
        block += struct.pack("<xBBBI4xHbBHBB", 0, 5, 5, 12345, 99, 0, 140, 300, 0, 1)
        ubx.append(rawx)
        sbf.append(block + struct.pack("<BBBBbBHHxx", 2, 254, 130, 7, -1, 0, 60000, 5))
    return ubx, sbf


def _glonass_messages() -> bytes:
    state = GlonassState(-4, (1.5e7, 1.5e7, 1.5e7), (1e3, -2e3, 1e3), (0.0, 1e-6, 0.0))
    ephemeris = BroadcastEphemeris.of_glonass(302, 13, 0, START, (1e-4, 0.0), state)
    stream = b"".join(map(StreamEncoder().encode, _GLONASS_EPOCHS))
    return b"\xff\xff".join([write_ephemeris(ephemeris), *Framer().feed(stream)])


def _streams() -> dict[str, Any]:
    stream = b"".join(map(StreamEncoder().encode, _EPOCHS))
    numbers = [1004, 1012, *EPHEMERIS_TYPES, *SSR_TYPES]
    bare = [(number << 4).to_bytes(2) + bytes([4] * 120) for number in numbers]
    whole = b"\xff\xff".join(Framer().feed(stream))
    chunked = ntrip.write_stream_head(2) + transfer.chunk(stream)
    zipped = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(stream)
    supplement = Supplement(START, False, OrbitPoint.ANTENNA, True, "IGS14", {}, "IGS14_2136")
    table = ntrip.write_sourcetable([ntrip.Mountpoint("ROOF")], 1)
    blocks = [station_block(each, as_master=each is _STATION) for each in _STATIONS]
    atmospheres = [b"\xff\xff".join(write_atmosphere(START, START, blocks * n)) for n in (1, 9)]
    ubx, sbf = _raw_messages()
    logs = [b"".join(map(ubx_frame, ubx)), b"".join(map(sbf_frame, sbf))]
    return {
        "rtcm": [
            whole,
            _glonass_messages(),
            *bare,
            *write_supplement(supplement),
            *atmospheres,
            *write_range_quality(START, _RANGE_QUALITY),
        ],
        "ubx": [_SEPARATOR.join(ubx), logs[0] + b"$GPGGA,,,*00\r\n" + stream],
        "sbf": [_SEPARATOR.join(sbf), logs[1] + stream],
        "logs": [*logs, gzip.compress(logs[0] + stream), b"\xaa\x44\x12\x1c" * 3],
        "replies": [ntrip.write_stream_head(1) + stream, chunked, zipped, table],
        "requests": [
            ntrip.write_request("host", "A", ("me", "word"), 2),
            b"SOURCE word /A\r\n\r\n",
        ],
        "messages": [encode(_EPOCHS[0]), encode(_GLONASS_EPOCHS[0])],
    }
