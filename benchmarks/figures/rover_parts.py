"""The figures of the sets of rovers."""

import json
import math
from collections.abc import Mapping

from figures.pages import paragraph, share, span, table
from figures.rtklib import rtk_folder
from figures.scores import runs_of, scores_of
from figures.sets import SETS
from figures.store import Store, output_of

Scores = Mapping[str, float]

FIRST_FIX, RMS = "First fix, mean / median, min", "RMS E/N/U, cm"
_BEYOND = "Beyond protection level, %"
_ROVERS = {
    "global-all": ("All 32", "Own, from the other 24"),
    "wuhan-all": ("All 32", "Wuhan's"),
    "global": ("The four", "Own, from the other 28"),
    "wuhan": ("The four", "Wuhan's"),
    "l2c-e5b": ("The four, on L1/L2C, E1/E5b and B1I/B2", "As `global`"),
    "l5-e5a": ("Three of them, on L1/L5 and E1/E5a", "As `global`"),
    "europe": ("BRUX, ZIMJ, BRST, M0SE", "Own, from the other 6"),
    "sandiego": ("Both", "Wuhan's"),
}
_METHODS = {
    "global": "Defaults",
    "final-orbits": "Final orbits",
    "frequencies-2": "Two bands",
    "systems-GE": "GPS, Galileo",
    "systems-GC": "GPS, BeiDou",
    "qu-E": "GPS, three bands",
    "qu-C": "GPS, two bands",
    "qu-E-no-ifcb": "GPS, IFCB ignored",
    "qu-B": "GPS, float",
    "model-df": "DF, float",
    "model-tf-c": "TF-C, float",
    "model-tf-f": "TF-F, float",
    "model-tf-fp": "TF-FP, float",
}
_OPTIONS = {
    "fcb-circular": "No network adjustment, as in the next three rows",
    "fcb-qu": "The FCBs of Qu et al.",
    "fcb-wang": "The FCBs of Wang et al., with the IFCB of Li et al.",
    "fcb-li": "The FCBs and the daily IFCB of Li et al.",
    "cascade": "Fixing lane by lane",
    "isb-constant": "A constant inter-system bias",
    "frequencies-3": "Three bands",
}
_GLONASS = {
    ("baie-G", "baie-GR"): ("BAIE", "Wuhan's", "GPS"),
    ("three-G", "three-GR"): ("ALGO, BRUX and BRAZ", "Wuhan's", "GPS"),
    ("final-G", "final-GR"): ("The four", "Own, from 28 stations on final orbits", "GPS"),
    ("rosalia-GECJ", "rosalia-GECRJ"): ("`rosalia`", "Own, on broadcast orbits", "All"),
}
_NEAR = {
    "paris": ("Paris: IGNF, VITY, MLVL, SIRT", "7, the nearest at 2.5 to 14 km", "80 of 30 min"),
    "kamakura": ("Kamakura, moving, at 1 Hz", "1, at 5 km", "5 of 1 min"),
    "rosalia": ("Rosalia, under trees", "1, at 560 m", "7 of 30 min"),
}


def first_fix(scores: Scores) -> str:
    mean_min = scores["first_fix_min"]
    return f"{mean_min:.{1 if mean_min >= 1 else 2}f} / {scores['first_fix_median_min']:.1f}"


def fixing(scores: Scores) -> tuple[str, str]:
    """Give the shares of fixed epochs and of wrong fixes, which a float solution lacks."""
    if is_float(scores):
        return "", ""
    return f"{scores['fixed_pct']:.1f}", share(scores["wrong_fix_pct"])


def is_float(scores: Scores) -> bool:
    return math.isnan(scores["wrong_fix_pct"])


def rms(scores: Scores) -> str:
    return "/".join(f"{scores[f'{axis}_cm']:.1f}" for axis in ("east", "north", "up"))


def rovers(store: Store) -> str:
    rows = []
    for name, words in _ROVERS.items():
        found = scores_of(runs_of(store, name))
        times = first_fix(found), f"{found['convergence_min']:.1f}"
        beyond = share(found["beyond_protection_pct"])
        rows.append((f"`{name}`", *words, *times, *fixing(found), rms(found), beyond))
    scores = FIRST_FIX, "Convergence, min", "Fixed, %", "Wrong fixes, %", RMS, _BEYOND
    return table(("Set", "Rovers", "Corrections", *scores), rows)


def integrity(store: Store) -> str:
    runs = {name: runs_of(store, name) for name in _ROVERS}
    by_rover = {
        name: {
            rover: scores_of([run for run in own if run.station == rover])
            for rover in dict.fromkeys(run.station for run in own)
        }
        for name, own in runs.items()
    }
    minutes = {rover: each["first_fix_min"] for rover, each in by_rover["wuhan-all"].items()}
    halves = [[*minutes.values()][first::2] for first in (0, 1)]
    tuned_min, other_min = (sum(half) / len(half) for half in halves)
    slowest = max(minutes, key=minutes.__getitem__)
    wrong = [
        f"{share(each['wrong_fix_pct'])}% of {rover}'s in `{name}`"
        for name, own in by_rover.items()
        for rover, each in own.items()
        if each["wrong_fix_pct"] > 0
    ]
    levels_cm = span((scores_of(own)["protection_cm"] for own in runs.values()), ".0f")
    return paragraph(
        f"""In `wuhan-all`, the half on which the noise model was set fixes after {tuned_min:.1f}
        min and the other half after {other_min:.1f} min. The slowest is {slowest}, with
        {minutes[slowest]:.0f} min.
        {f"The wrong fixes are {', '.join(wrong)}." if wrong else "No fix is wrong."}
        The sets' median horizontal protection level of a fixed position is {levels_cm} cm."""
    )


def _compared(store: Store, methods: Mapping[str, str]) -> str:
    rows = []
    for name, method in methods.items():
        found = scores_of(runs_of(store, name))
        first = "" if is_float(found) else f"{found['first_fix_min']:.1f}"
        times = first, f"{found['convergence_min']:.1f}"
        rows.append((f"`{name}`", method, *times, *fixing(found), rms(found)))
    scores = "First fix, min", "Convergence, min", "Fixed, %", "Wrong, %", RMS
    return table(("Name", "Method", *scores), rows)


def methods(store: Store) -> str:
    return _compared(store, _METHODS)


def options(store: Store) -> str:
    return _compared(store, _OPTIONS)


def glonass(store: Store) -> str:
    rows = []
    for names, words in _GLONASS.items():
        pair = [scores_of(runs_of(store, name)) for name in names]
        times = (f"{each['first_fix_min']:.1f}, {each['convergence_min']:.1f}" for each in pair)
        rows.append((*words, *times, fixing(pair[1])[1]))
    scores = "Without GLONASS", "With it", "Wrong fixes with it, %"
    return table(("Rovers", "Corrections", "Systems", *scores), rows)


def near(store: Store) -> str:
    rows = []
    for name, words in _NEAR.items():
        found = scores_of(runs_of(store, name))
        errors = f"{found['fixed_horizontal_95_cm']:.1f}", share(found["beyond_protection_pct"])
        rows.append((*words, first_fix(found), *fixing(found), *errors))
    scores = FIRST_FIX, "Fixed, %", "Wrong fixes, %", "Fixed horizontal error at 95%, cm", _BEYOND
    return table(("Rover", "Stations", "Runs", *scores), rows)


def virtual_bases(store: Store) -> str:
    forms = {
        "first_fix_min": ".1f",
        "fixed_pct": ".0f",
        "wrong_fix_pct": "g",
        "horizontal_95_cm": ".1f",
    }
    rows = []
    for name in "paris", "kamakura":
        for rover, _, corrections in SETS[name].rovers(store):
            found = json.loads(output_of(rtk_folder(store, name, rover, corrections)))
            pairs = (
                f"{found['virtual'][k]:{v}} / {found['real'][k]:{v}}" for k, v in forms.items()
            )
            rows.append((rover if name == "paris" else "Kamakura", found["nearest_km"], *pairs))
    scores = "First fix, min", "Fixed, %", "Wrong, %", "Horizontal 95%, cm"
    return table(("Rover", "Nearest sound station, km", *scores), rows)
