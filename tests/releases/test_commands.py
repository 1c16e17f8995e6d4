"""Every command, argument, option, choice and default in a release's help is still offered."""

import re
from typing import NamedTuple

from typer.testing import CliRunner

from narrowlane.cli.main import app

ROW = re.compile(r"│ (?P<mark>\*?) {0,4}(?P<names>\S+) +")
"""The first line of an entry. The lines that continue it are indented further."""


class Entry(NamedTuple):
    kind: str
    """The type, the choices or the placeholder, with any range."""
    default: str | None
    required: bool


def rows_by_panel(text):
    """Give the panel's title and the lines of each entry."""
    for title, body in re.findall(r"╭─ (.+?) ─+╮\n(.*?)╰", text, re.DOTALL):
        for row in re.split(r"\n(?=│ \*? {0,4}\S)", body):
            yield title, [line.removesuffix("│") for line in row.splitlines()]


def entries(text):
    """Read a help text. Commands and options go by their names, and arguments by their places."""
    found, arguments = {}, 0
    for title, lines in rows_by_panel(text):
        row = ROW.match(lines[0])
        names, column = row["names"].split(","), row.end()
        if title == "Commands":
            found[f"command {names[0]}"] = Entry("", None, False)
            continue
        if title == "Arguments":
            arguments += 1
            names = [f"argument {arguments}"]
        cells = [re.match(r"(\S+(?: \S+)*)?(.*)", line[column:]).groups("") for line in lines]
        words = " ".join(word for _, cell in cells for word in cell.split())
        default = re.search(r"\[default: (.*?)\]", words)
        entry = Entry("".join(kind for kind, _ in cells), default and default[1], bool(row["mark"]))
        found |= dict.fromkeys(names, entry)
    return found


def present_help(command):
    words = ["--help"] if command == "narrowlane" else [command, "--help"]
    result = CliRunner().invoke(app, words, env={"COLUMNS": "100"})
    assert result.exit_code == 0, result.output
    return re.sub(r"\x1b\[[0-9;]*m", "", result.output)


def accepted(kind):
    """List what an entry takes. One that takes several paths also takes one."""
    return set(re.split("[<|>]", kind.replace("list[Path]", "list[Path]|path")))


def broken_promises(released, present):
    for name, old in released.items():
        if (new := present.get(name)) is None:
            yield f"{name} is gone"
        elif not accepted(old.kind) <= accepted(new.kind):
            yield f"{name} took {old.kind}, and takes {new.kind}"
        elif name == "--systems" and new.default.startswith(old.default):
            continue  # The default takes on new constellations, and drops none.
        elif new.default != old.default and not old.required:
            yield f"{name} had the default {old.default}, and has {new.default}"
    for name, new in present.items():
        if new.required and not (name in released and released[name].required):
            yield f"{name} has become required"


def test_all_that_the_help_offered_is_still_offered(release):
    texts = {path.stem: path.read_text() for path in (release / "help").glob("*.txt")}
    commands = {name.split()[1] for name in entries(texts["narrowlane"]) if name[0] != "-"}
    assert texts.keys() == {"narrowlane", *commands}
    broken = [
        f"{command}: {fault}"
        for command, text in texts.items()
        for fault in broken_promises(entries(text), entries(present_help(command)))
    ]
    assert broken == []


def test_the_help_is_read_rightly_where_its_columns_wrap():
    ppp = entries(present_help("ppp"))
    assert ppp["argument 1"] == Entry("<list[Path]>", None, True)
    assert ppp["--model"].kind.startswith("<uncombined|df|tf-c|tf-f|tf-cf|tf-fp")
    assert ppp["--model"].default == "uncombined"
    assert entries(present_help("cast"))["--port"].default == "2101"
