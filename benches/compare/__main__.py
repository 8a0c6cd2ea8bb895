"""Runs the parts of the comparison, prints their tables, and keeps them in a file."""

import argparse
import re
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path

from . import (
    cases,
    circumcenters,
    classes,
    contest,
    convex,
    curved,
    failures,
    growth,
    machine,
    others,
    polyhedra,
    raking,
    scaling,
    survey,
    weights,
)

# A part returns its tables as Markdown, and tells `failures` what pcrm got wrong.
PARTS: dict[str, Callable[[], str]] = {
    "survey": lambda: survey.part(arguments.seed),
    "generated": lambda: contest.generated(chosen or classes.SIZES),
    "real": lambda: contest.real(arguments.cases),
    "awkward": contest.awkward,
    "projector": others.projector,
    "weights": weights.part,
    "polyhedra": lambda: polyhedra.compare(arguments.cases),
    "cases": lambda: cases.part(jobs),
    "raking": raking.part,
    "growth": growth.part,
    "correlation": convex.correlation,
    "curved": lambda: curved.part(arguments.seed),
    "scaling": scaling.threads_and_size,
    "paper": others.paper,
    "circumcenters": lambda: circumcenters.part(arguments.cases),
    "reading": others.reading,
    "mpi": lambda: scaling.mpi(jobs),
}
ONLY_ON_REQUEST = {"mpi"}

choices = f"a part ({', '.join(PARTS)}), a class ({', '.join(classes.SIZES)}), or CLASS:SIZE,SIZE,…"
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("words", nargs="*", metavar="WORD", help=choices)
parser.add_argument("--out", type=Path, required=True)
parser.add_argument("--cases", type=Path)
parser.add_argument("--seed", type=int, default=1)
arguments: argparse.Namespace = parser.parse_args()

jobs: Path | None = arguments.cases and arguments.cases.parent / "jobs"

chosen: dict[str, Sequence[int]] = {}
for word in arguments.words:
    name, _, listed = word.partition(":")
    if name in classes.SIZES and re.fullmatch(r"([1-9][0-9]*(,|$))*", listed):
        chosen[name] = sorted(map(int, re.findall("[0-9]+", listed))) or classes.SIZES[name]
    elif word not in PARTS:
        parser.error(f"{word!r} is not {choices}")
if "generated" in arguments.words:
    chosen = {**classes.SIZES, **chosen}
parts = dict.fromkeys(word if word in PARTS else "generated" for word in arguments.words)

arguments.out.mkdir(parents=True, exist_ok=True)
file = arguments.out / f"{'+'.join(word.partition(':')[0] for word in arguments.words) or 'all'}.md"
text = machine.description()
print(text, flush=True)
for name in parts or [name for name in PARTS if name not in ONLY_ON_REQUEST]:
    began = time.perf_counter()
    try:
        section = PARTS[name]()
    except Exception as error:
        traceback.print_exc()
        section = f"## {name}\n\n{failures.record(name, error)}\n"
    print(f"[{time.perf_counter() - began:.0f} s] {name}", file=sys.stderr, flush=True)
    print(section, flush=True)
    text += "\n" + section
    file.write_text(text, encoding="utf-8")
if failures.RECORDED:
    sys.exit("\n  ".join(["Failed:", *failures.RECORDED]))
