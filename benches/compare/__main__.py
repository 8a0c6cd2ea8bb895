"""Runs the parts of the comparison, prints their tables, and keeps them in a file."""

import argparse
from pathlib import Path

from . import contest, machine, others, scaling

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", nargs="?")
parser.add_argument("--out", type=Path, required=True)
parser.add_argument("--cases", type=Path)
arguments = parser.parse_args()

PARTS = {
    "generated": contest.generated,
    "real": lambda: contest.real(arguments.cases),
    "awkward": contest.awkward,
    "projector": others.projector,
    "scaling": scaling.threads_and_size,
    "paper": others.paper,
    "reading": others.reading,
    "mpi": scaling.mpi,
}

arguments.out.mkdir(parents=True, exist_ok=True)
text = machine.description()
print(text, flush=True)
for name in [arguments.part] if arguments.part else [name for name in PARTS if name != "mpi"]:
    section = PARTS[name]()
    print(section, flush=True)
    text += "\n" + section
    (arguments.out / f"{arguments.part or 'all'}.md").write_text(text, encoding="utf-8")
