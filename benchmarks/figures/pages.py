"""The parts of the manual that hold measured figures stand between two comments.

    <!-- results: NAME, source 0a1b2c3d -->
    <!-- end -->

A part that names no source was written by hand.
"""

import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

PART = re.compile(
    r"^<!-- results: (?P<name>[\w-]+)(?:, source (?P<source>\w+))? -->\n"
    r"(?:(?!<!-- results).)*?^<!-- end -->$",
    re.DOTALL | re.MULTILINE,
)
_WIDTH = 120


def sources_in(page: Path) -> dict[str, str | None]:
    """Give the source on which each of a page's parts was measured."""
    return {each["name"]: each["source"] for each in PART.finditer(page.read_text())}


def write_part(page: Path, name: str, source: str, text: str) -> None:
    """Replace one part, and leave the rest of the page as it is now."""
    part = f"<!-- results: {name}, source {source} -->\n\n{text}\n\n<!-- end -->"
    page.write_text(
        PART.sub(lambda found: part if found["name"] == name else found[0], page.read_text())
    )


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    if any(len(line) != len(heading) for line in lines):
        raise ValueError(f"a row does not fit the heading {heading}")
    return "\n".join("|" + "".join(f" {cell}".rstrip() + " |" for cell in line) for line in lines)


def paragraph(text: str) -> str:
    words = " ".join(text.split())
    return textwrap.fill(words, _WIDTH, break_long_words=False, break_on_hyphens=False)


def share(percent: float) -> str:
    """Write a rare event's share so that only none at all reads as zero."""
    return f"{percent:.2f}" if percent >= 0.01 else f"{percent:.1g}"


def span(values: Iterable[float], form: str = ".1f") -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(each, form) for each in (ordered[0], ordered[-1])))
