"""The figures that the scripts in `benchmarks` measure, each in a process of its own."""

import csv
import json
import math
import os
import platform
import re
from pathlib import Path
from typing import Any

from figures.pages import paragraph, span, table
from figures.sets import ANTENNAS, EUROPE, GLOBAL, OWN, SETS
from figures.store import MeasurementError, Store, output_of


def found_in(text: str, pattern: str) -> list[Any]:
    """Give all matches in a program's output, of which there must be some."""
    if not (found := re.findall(pattern, text, re.MULTILINE)):
        raise MeasurementError(f"nothing fits {pattern!r} in this output:\n{text[-2000:]}")
    return found


def printed(store: Store, script: str, *words: object) -> str:
    return output_of(store.script(script, *words))


def outages(store: Store) -> str:
    text = printed(store, "integrity", "wuhan", "--work", store.folder.parent)
    pattern = r"([\d.]+)% of (\d+) fixed again .*, ([\d.]+)% beyond their levels, ([\d.]+)% wrong"
    ((again, count, beyond, wrong),) = found_in(text, pattern)
    return paragraph(
        f"""`benchmarks/integrity.py wuhan` also cuts out one minute in every ten, and slips every
        phase. Of {count} outages, {float(again):g}% end in a fix within two epochs. Then
        {float(wrong):g}% of the fixes are wrong, and {float(beyond):g}% of the positions exceed a
        level."""
    )


def simulated_days(store: Store) -> str:
    pattern = r"(\d+) simulated days: (\d+) wrong among (\d+) fixed .* first fix ([\d.]+) min"
    days, wrong, fixed, minutes = found_in(printed(store, "wrong_fixes"), pattern)[-1]
    return paragraph(
        f"""`benchmarks/wrong_fixes.py` **simulates** {int(days):,} days of eight hours at 30 s,
        each a cold start. Of {int(fixed):,} fixed epochs, {wrong} are wrong, and the mean first fix
        takes {minutes} min."""
    )


def live_day(store: Store) -> str:
    words = "--hours", 6, "--speed", 200, "--corrections", OWN.corrections(store)
    rovers = json.loads(printed(store, "live_day", *words))["rovers"].values()
    other, epochs = (sum(each[key] for each in rovers) for key in ("other_status", "epochs_live"))
    return paragraph(
        f"""`benchmarks/live_day.py --hours 6 --speed 200` plays the global day through the service.
        Of {epochs:,} positions, {other} have another status than from files, and each rover's fixed
        ones agree within {max(each["rms_cm"] for each in rovers):.2f} cm RMS."""
    )


def station_faults(store: Store) -> str:
    text = printed(store, "station_faults", store.data / EUROPE.folder, store.data / "tables")
    faults = found_in(text, r"^(.+): minutes to its first missing report (.+); others \[(.*)\]")
    rows = [
        (title.capitalize(), re.sub(r"\b[A-Z]\w{3} ", "", minutes).replace("-", "not found"))
        for title, minutes, _ in faults
    ]
    blamed = sorted({name for *_, others in faults for name in re.findall(r"\w+", others)})
    surveys = found_in(text, r"used from \[(.*)\], error \[(.+)\] m")
    minutes = (float(found_in(used, r"\d+\.?\d*(?=\)?(?:,|$))")[-1]) for used, _ in surveys)
    errors_cm = (100 * math.hypot(*map(float, error.split())) for _, error in surveys)
    heading = "Fault added to BRUX, M0SE and NICO in turn", "Minutes until the station is set aside"
    sound = f"The sound {', '.join(blamed)} were" if blamed else "No sound station was"
    return f"{table(heading, rows)}\n\n" + paragraph(
        f"""{sound} set aside. Surveys took {span(minutes, ".0f")} minutes, and ended
        {span(errors_cm)} cm from the truth."""
    )


def week(store: Store) -> str:
    pattern = r"peak (\d+) MB, fixed ([\d.]+)%, worst fix ([\d.]+) m"
    lines = found_in(printed(store, "week"), pattern)
    megabytes, fixed, worst_m = ([*map(float, column)] for column in zip(*lines, strict=True))
    return paragraph(
        f"""Over a **simulated** week of four stations (`benchmarks/week.py`), covariances stay
        sound, memory grows from {megabytes[0]:.0f} to {megabytes[-1]:.0f} MB, the rover is fixed
        for {span(fixed, ".0f")}% of each half day, and its worst fix is {100 * max(worst_m):.1f}
        cm off."""
    )


def spacing(store: Store) -> str:
    texts = {km: printed(store, "spacing", "--spacing-km", km) for km in (30, 70, 150, 300)}
    found = {km: list(csv.DictReader(text.splitlines())) for km, text in texts.items()}
    cells = {
        (km, row["bands"], row["conditions"]): f"{row['mean_s']} / {row['longest_s']}"
        for km, rows in found.items()
        for row in rows
        if row["atmosphere"] == "regional"
    }
    columns = [(bands, sky) for bands in ("all", "two") for sky in ("calm", "disturbed")]
    heading = "Spacing, km", *(f"{bands.capitalize()} bands, {sky}" for bands, sky in columns)
    rows = [row for own in found.values() for row in own]
    runs, unfixed, wrong = (
        sum(int(row[key]) for row in rows if row["atmosphere"] == "regional")
        for key in ("runs", "unfixed", "wrong")
    )
    on_all, on_two = (
        span((float(r["mean_s"]) for r in rows if (r["atmosphere"], r["bands"]) == key), ".0f")
        for key in (("none", "all"), ("none", "two"))
    )
    lines = [(km, *(cells[km, *column] for column in columns)) for km in found]
    return f"{table(heading, lines)}\n\n" + paragraph(
        f"""Of these {runs} runs, {unfixed} did not fix and {wrong} fixed wrongly. Without the
        regional atmosphere, the mean is {on_all} s on all bands and {on_two} s on two."""
    )


def virtual_load(store: Store) -> str:
    found = json.loads(printed(store, "virtual_load"))
    return paragraph(
        f"""In `benchmarks/virtual_load.py`, {found["bases"]} virtual bases of a **simulated**
        network of three systems at 1 Hz took {found["cores"]} of a core, and {found["kbit_s_each"]}
        kbit/s each. Of their epochs, {found["within_250_ms_pct"]:g}% left within 250 ms of the
        network's, and 99% within {found["p99_ms"]:.0f} ms."""
    )


def frames(store: Store) -> str:
    names = [name for network in SETS["paris"].networks for name in network.rovers(store.data)]
    found = {name: json.loads(printed(store, "frames", name, "--work", ".")) for name in names}
    rows = [
        (
            name,
            *(f"{value:z.1f}" for value in each["enu_cm"]),
            ", ".join(f"{value:z.1f} ({base})" for base, value in each["rtklib_up_cm"].items()),
        )
        for name, each in found.items()
    ]
    axes = zip(*(each["enu_cm"] for each in found.values()), strict=True)
    rows.append(("Mean", *(f"{sum(values) / len(values):z.1f}" for values in axes), ""))
    return table(("Rover", "East, cm", "North, cm", "Up, cm", "Up by RTKLIB, cm (base)"), rows)


def velocity(store: Store) -> str:
    found = json.loads(printed(store, "frames", "SEPT", "--work", "."))
    return paragraph(
        f"""On a six-minute drive at 1 Hz in Kamakura, at up to 8 m/s, {found["with_speed"]} of
        {found["epochs"]} epochs have a speed. Against a trajectory from single-epoch RTK it errs by
        at most {found["speed_m_s"]:.3f} m/s, and above 1 m/s the course by at most
        {found["course_deg"]:.2f}°."""
    )


def speed(store: Store) -> str:
    from speed import JOBS

    rows = [
        (f"`{name}`", work, result)
        for name in JOBS
        for work, result in found_in(printed(store, "speed", name), r"^\| (.+?) \| (.+?) \|")[2:]
    ]
    machine = f"These figures are of a machine with {os.cpu_count()} threads of {_processor()}."
    return f"{paragraph(machine)}\n\n{table(('Name', 'Work', 'Result'), rows)}"


def _processor() -> str:
    described = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.+)", described.read_text() if described.exists() else "")
    return names[0] if names else platform.machine()


def sizes(store: Store) -> str:
    text = printed(store, "sizes", store.data, "--stations", 30)
    keys = found_in(text, r"^\| (\S+) \| \d+ \| (\d+) \|")
    items = [("A receiver's epoch in RTCM", found_in(text, r"^RTCM: (\d+) B")[0])]
    items += [(f"`{key}` in Redis", size) for key, size in keys]
    items += [
        (f"The archive's `{name}`", size) for name, size in found_in(text, r"^(\S+): (\d+) B$")
    ]
    rows = [(item, f"{int(size) / 1000:,.1f}") for item, size in items if int(size)]
    resident = span(map(float, found_in(text, r"(\d+) MB resident")), ".0f")
    return f"{table(('Item', 'kB'), rows)}\n\n" + paragraph(
        f"""There are {found_in(text, "([0-9]+) satellites")[0]} satellites, and each process has
        {resident} MB resident."""
    )


def checkpoint(store: Store) -> str:
    day = store.data / GLOBAL.folder
    products = day / "ultra-rapid", *day.glob("P1C1*"), day / "coordinates.snx"
    text = printed(store, "checkpoint_size", day / "obs", *products, store.data / ANTENNAS)
    hours = found_in(text, r"at most ([\d.]+) MB .* (\d+) clock filter states")
    return paragraph(
        f"""`benchmarks/checkpoint_size.py` finds the checkpoint of a network of 30 stations at
        {span(float(size) for size, _ in hours)} MB over {len(hours)} hours of that day, without the
        epochs in flight. Its clock filter has up to {max(int(each) for _, each in hours):,}
        states."""
    )
