"""Finished steps are kept in folders that are named for the source that made them."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import narrowlane

TOP = Path(__file__).resolve().parents[2]
WORK = TOP / ".results"
PACKAGE = Path(narrowlane.__file__).parent
NARROWLANE = sys.executable, "-m", "narrowlane"
_FINISHED = ".finished"


class MeasurementError(Exception):
    """A figure could not be measured."""


def digest(parts: Iterable[object]) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:8]


def files_digest(*paths: Path) -> str:
    """Tell files and folders apart by their names and content, wherever they lie."""
    return digest(
        (file.relative_to(path.parent), hashlib.sha256(file.read_bytes()).hexdigest())
        for path in paths
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if file.is_file() and "__pycache__" not in file.parts
    )


def product_source() -> str:
    """Name the present state of the product and of its pinned dependencies."""
    return files_digest(PACKAGE, TOP / "constraints.txt")


class Store:
    """This runs each step once for a state of the source and of the data."""

    def __init__(self, work: Path, data: Path, source: Callable[[], str] = product_source) -> None:
        self.data, self.source, self._present_source = data.resolve(), source(), source
        files = sorted(each for each in self.data.rglob("*") if each.is_file())
        listing = digest((each.relative_to(self.data), each.stat().st_size) for each in files)
        self.folder = work.resolve() / f"{self.source}-{listing}"

    def step(self, label: str, recipe: Sequence[object], make: Callable[[Path], object]) -> Path:
        """Give the folder that `make` fills. The recipe holds all else that its content depends on.

        A step that was interrupted starts again in an empty folder.
        """
        folder = self.folder / f"{label}-{digest(recipe)}"
        if not (folder / _FINISHED).exists():
            print(f"  {label}", file=sys.stderr, flush=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            make(folder)
            if self._present_source() != self.source:
                raise MeasurementError(f"the source changed during {label}; start again")
            (folder / _FINISHED).touch()
        return folder

    def command(self, label: str, *words: object, depends_on: Sequence[Path] = ()) -> Path:
        """Run a command in a folder of its own, where `output.txt` keeps what it prints."""

        def make(folder: Path) -> None:
            (folder / "output.txt").write_text(self.run(*words, folder=folder))

        return self.step(label, [*words, files_digest(*depends_on)], make)

    def script(self, name: str, *words: object) -> Path:
        """Run a script of `benchmarks`. Scripts import each other and parts of the tests."""
        path, sources = TOP / "benchmarks" / f"{name}.py", sorted(TOP.glob("benchmarks/*.py"))
        sources += sorted(each for each in TOP.glob("tests/**/*.py") if "test_" not in each.name)
        return self.command(name, sys.executable, path, *words, depends_on=sources)

    def run(self, *words: object, folder: Path) -> str:
        """Give what a command prints."""
        command = list(map(str, words))
        variables = os.environ | {"NARROWLANE_DATA": str(self.data), "OPENBLAS_NUM_THREADS": "1"}
        try:
            done = subprocess.run(
                command, cwd=folder, env=variables, capture_output=True, text=True, check=False
            )
        except FileNotFoundError:
            raise MeasurementError(f"{command[0]} is not installed") from None
        if done.returncode:
            said = (done.stderr or done.stdout)[-2000:]
            raise MeasurementError(f"{' '.join(command[:4])} ... failed in {folder}:\n{said}")
        return done.stdout


def output_of(folder: Path) -> str:
    return (folder / "output.txt").read_text()
