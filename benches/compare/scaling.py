"""How time and memory change with threads, ranks and size."""

import functools
import statistics
import subprocess
import sys
from typing import Any

import numpy as np

import pcrm

from . import failures, problems
from .others import command_report
from .timing import PEAK_MEMORY, alternating, duration, table

RECIPES = [
    "paper 10000 500",
    "paper 12500 500",
    "paper 100000 500",
    "paper 2000 10000",
    "divergence 512 512",
    "divergence 1620 1620",
    "divergence 64 64 64",
    "divergence 138 138 138",
]


def measured(recipe: str) -> list[str]:
    print(f"{recipe} …", file=sys.stderr, flush=True)
    with problems.files(recipe) as folder:
        problem = problems.load(recipe, folder)
        peak = int(command_report(folder, "", (*PEAK_MEMORY, str(problems.BIN.resolve() / "pcrm")))["printed"])
        error = failures.error_cell(recipe, problem.error(np.load(folder / "x.npy")), problem.allowed)
    A = problem.A
    solves = [functools.partial(pcrm.project, A, problem.b, problem.x0, threads=count) for count in (1, 2)]
    one, two, product = alternating([*solves, functools.partial(A.dot, problem.expected)])
    share = f"{peak / A.nbytes:.2f} × A" if isinstance(A, np.ndarray) else f"{peak / A.nnz:.0f} B per entry"
    return [recipe, duration(one), duration(two), f"{two / product:.1f}", error, f"{peak / 1e6:.0f} MB, {share}"]


def threads_and_size() -> str:
    rows = []
    for recipe in RECIPES:
        try:
            rows.append(measured(recipe))
        except (subprocess.CalledProcessError, pcrm.SolveError) as error:
            rows.append([recipe, failures.record(recipe, error), *"––––"])
    header = ["problem", "one thread", "two", "in products A x", "error", "the command's peak memory"]
    return table("Threads, size and memory", header, rows)


def mpi() -> str:
    def run(ranks: int, options: str) -> dict[str, Any]:
        mpirun = ["mpirun", "--oversubscribe", "--mca", "btl", "self,vader", "-n", str(ranks)]
        return command_report(
            folder, f"--threads 1 {options}", (*mpirun, *PEAK_MEMORY, str(problems.BIN.resolve() / "pcrm-mpi"))
        )

    rows = []
    with problems.files("paper 100000 500") as folder:
        for options in ("--method pcrm --blocks 204", "--method auto"):
            rounds = [[run(ranks, options) for ranks in (1, 2, 4)] for _ in range(3)]
            for ranks, runs in zip((1, 2, 4), zip(*rounds, strict=True), strict=True):
                time = statistics.median(each["setup"] + each["solve"] for each in runs)
                peak = max(map(int, runs[0]["printed"].split()))
                if ranks == 1:
                    alone = time, peak
                memory = f"{peak / 1e6:.0f} MB ({peak / alone[1]:.0%})"
                rows.append([f"`{options}`", str(ranks), duration(time), f"{alone[0] / time:.2f}×", memory])
    header = ["options", "ranks", "set-up and solve", "speed-up", "largest peak memory"]
    return table("Single-threaded MPI ranks on 100000 × 500", header, rows)
