"""How time and memory change with threads, ranks and size."""

import functools
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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


def launcher(ranks: int) -> tuple[str, ...]:
    mpirun = ["mpirun", "--oversubscribe", "--mca", "btl", "self,vader", "-n", str(ranks)]
    return (*mpirun, *PEAK_MEMORY, str(problems.BIN.resolve() / "pcrm-mpi"))


def plant_cases(jobs: Path) -> str:
    sheets, model = pd.read_excel(jobs / "plant/year.xlsx", None, index_col=0), pcrm.rules(jobs / "plant/plant.rules")
    readings = sheets["Readings"][list(model.labels)].to_numpy()
    inputs = {
        "A": model.A.toarray(),
        "b": model.b,
        "point": np.resize(readings, (100_000, readings.shape[1])).T,
        "sigma": sheets["Meters"]["sigma"][list(model.labels)].to_numpy(),
    }
    arguments = "project A.npy b.npy --point point.npy --sigma sigma.npy --missing unmeasured --lower 0 --statistics"

    def seconds(ranks: int) -> float:
        command = [*launcher(ranks), *arguments.split(), "--threads", "1", "--output", "x.npy"]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as folder:
        for name, values in inputs.items():
            np.save(Path(folder, name), values)
        one, two = np.median([[seconds(1), seconds(2)] for _ in range(5)], axis=0)
    row = [
        "100,000 plant cases with gaps, bounds and statistics, start to end",
        duration(one),
        duration(two),
        f"{one / two:.2f}×",
    ]
    return table("Cases divided among single-threaded MPI ranks", ["job", "one rank", "two", "speed-up"], [row])


def mpi(jobs: Path | None) -> str:
    def run(ranks: int, options: str) -> dict[str, Any]:
        return command_report(folder, f"--threads 1 {options}", launcher(ranks))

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
    return table("Single-threaded MPI ranks on 100000 × 500", header, rows) + ("\n" + plant_cases(jobs) if jobs else "")
