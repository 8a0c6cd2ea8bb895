"""How time and memory change with threads, ranks and size."""

import functools
import statistics
import sys
from typing import Any

import numpy as np

import pcrm

from . import problems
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


def threads_and_size() -> str:
    rows = []
    for recipe in RECIPES:
        print(f"{recipe} …", file=sys.stderr, flush=True)
        with problems.files(recipe) as folder:
            peak = int(command_report(folder, "", (*PEAK_MEMORY, str(problems.BIN.resolve() / "pcrm")))["printed"])
        problem = problems.generate(recipe, recipe)
        A, is_dense = problem.A, isinstance(problem.A, np.ndarray)
        solves = [functools.partial(pcrm.project, A, problem.b, problem.x0, threads=count) for count in (1, 2)]
        one, two, product = alternating(
            [*solves, functools.partial(A.dot, problem.expected)], rounds=5 if is_dense else 3
        )
        share = f"{peak / A.nbytes:.2f} × A" if is_dense else f"{peak / A.nnz:.0f} B per entry"
        error = problem.error(solves[1]().x)
        rows.append(
            [
                recipe,
                duration(one),
                duration(two),
                f"{two / product:.1f}",
                f"{error:.0e}",
                f"{peak / 1e6:.0f} MB, {share}",
            ]
        )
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
