"""A rover's details as receiver.csv, signals.csv and, where IFCB is estimated, ifcb.csv."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from narrowlane.formats.outputs.product_rows import IFCB_FIELDS
from narrowlane.formats.text.writing import write_whole
from narrowlane.gnss.errors import InputError
from narrowlane.gnss.satellites import satellite_name
from narrowlane.gnss.solution import Details
from narrowlane.gnss.time import to_iso

_NAMES = ("receiver.csv", "signals.csv", "ifcb.csv")


class DetailFiles:
    """Replaces the files of an earlier run at the first epoch, or with `append` continues them."""

    def __init__(self, folder: Path, *, append: bool = False) -> None:
        if (folder / "fcb.csv").exists():
            raise InputError(f"{folder} holds a network's corrections; put the details elsewhere")
        self._folder, self._stale = folder, not append
        self._may_lack_columns = append

    def add(self, details: Details) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        for name in _NAMES if self._stale else ():
            (self._folder / name).unlink(missing_ok=True)
        self._stale, time = False, to_iso(details.time)
        receiver, signals, ifcb = _NAMES
        if self._may_lack_columns:
            _add_columns(self._folder / receiver, ["time", *details.receiver])
            self._may_lack_columns = False
        self._write(
            receiver, ["time", *details.receiver], [f"{time},{_cells(details.receiver.values())}"]
        )
        keys = [f"{time},{satellite_name(satellite)}" for satellite in details.satellites.tolist()]
        rows = zip(
            keys, details.bands, np.column_stack([*details.signals.values()]).tolist(), strict=True
        )
        lines = [f"{key},{band},{_cells(values)}" for key, band, values in rows]
        self._write(signals, ["time", "satellite", "band", *details.signals], lines)
        estimated = np.flatnonzero(np.isfinite(details.ifcb_m))
        if estimated.size:
            self._write(
                ifcb, IFCB_FIELDS, [f"{keys[row]},{details.ifcb_m[row]:.4f}" for row in estimated]
            )

    def _write(self, name: str, fields: Iterable[str], lines: list[str]) -> None:
        with (self._folder / name).open("a", encoding="utf-8", newline="\n") as file:
            heading = [",".join(fields)] if file.tell() == 0 else []
            file.write("".join(f"{line}\n" for line in heading + lines))


def _add_columns(path: Path, fields: list[str]) -> None:
    """Widen a file from a release with fewer families, whose columns are the leading ones."""
    if not path.exists():
        return
    with path.open(encoding="utf-8", errors="replace") as file:
        before = file.readline().rstrip("\n").split(",")
        if (added := len(fields) - len(before)) <= 0 or before != fields[: len(before)]:
            return
        rows = [line.rstrip("\n") + "," * added for line in file]
    write_whole(path, [",".join(fields)], rows)


def _cells(values: Iterable[float]) -> str:
    return ",".join("" if value != value else f"{value:.4f}" for value in values)
