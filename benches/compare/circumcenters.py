"""The paper's method: a sweep and the set-up against NumPy and LAPACK, and its memory against GMRES."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import pcrm

from . import failures, problems
from .others import command_report
from .problems import Problem
from .timing import alternating, duration, table

# Unknowns, blocks and the rows of each.
SWEPT = [(2000, 200, 8), (3000, 300, 10), (4000, 400, 8)]
SWEEPS = 40
PAPER_SIZES = [(5000, 100), (7500, 250), (12500, 500)]
HARD = ("west0479", "bp_1200", "494_bus")
BLOCKS = 8
ERROR = 1e-8
# GMRES forms its points after this many steps at a time, from one QR factor.
CHECK_EVERY = 50


def numpy_sweeps(bases: Any, heights: Any, x: Any) -> Any:
    """P-CRM by batched products, a Gram matrix, Cholesky and one refinement. Block i is bases[i] @ x = heights[i]."""
    for _ in range(SWEEPS):
        misses = heights - (bases.reshape(-1, len(x)) @ x).reshape(heights.shape)
        lengths = np.linalg.norm(misses, axis=1)
        normals = ((misses / lengths[:, None])[:, None] @ bases)[:, 0]
        factor = np.linalg.cholesky(normals @ normals.T).T, False
        step = scipy.linalg.cho_solve(factor, lengths, check_finite=False) @ normals
        x = x + step + scipy.linalg.cho_solve(factor, lengths - normals @ step, check_finite=False) @ normals
    return x


def own_sweeps(projector: pcrm.Projector, x0: Any) -> Any:
    try:
        return projector.project(x0).x
    except pcrm.NotConvergedError as error:
        return error.result.x


def command_seconds(A: Any, b: Any, blocks: int) -> list[float]:
    """The time of the sweeps on one thread and on two. Unlike Python's, they keep no history of residuals."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, values in {"A": A, "b": b, "point": np.zeros(A.shape[1])}.items():
            np.save(folder / file, values)
        options = f"--method pcrm --blocks {blocks} --max-iter {SWEEPS} --threads"
        rounds = [[command_report(folder, f"{options} {n}", check=False)["solve"] for n in (1, 2)] for _ in range(5)]
    return list(np.median(rounds, axis=0))


def sweep_row(n: int, blocks: int, rows: int) -> list[str]:
    random, name = np.random.default_rng(1), f"{n:,} unknowns, {blocks} blocks of {rows} rows"
    A, solution, x0 = random.normal(size=(blocks * rows, n)), random.normal(size=n), np.zeros(n)
    bases = np.ascontiguousarray(np.linalg.qr(A.reshape(blocks, rows, n).transpose(0, 2, 1))[0].transpose(0, 2, 1))
    projector = pcrm.Projector(A, A @ solution, method="pcrm", blocks=blocks, max_iter=SWEEPS)
    ours = functools.partial(own_sweeps, projector, x0)
    theirs = functools.partial(numpy_sweeps, bases, bases @ solution, x0)
    difference = failures.error_cell(name, float(np.linalg.norm(ours() - theirs()) / np.linalg.norm(solution)), ERROR)
    times = [*command_seconds(A, A @ solution, blocks), *alternating([ours, theirs])]
    one, two, python, other = (time / SWEEPS for time in times)
    ratios = [f"{one / two:.2f}×", f"**{other / two:.2f}×**", f"{other / python:.2f}×"]
    return [name, *map(duration, (one, two, other)), difference, *ratios]


def setup_row(m: int, n: int) -> list[str]:
    problem, blocks = problems.generate("", f"paper {m} {n}"), m // n + 1

    def by_lapack() -> None:
        for block in np.array_split(problem.A, blocks):
            scipy.linalg.lapack.dgetrf(block.T)

    own, other = alternating([lambda: pcrm.Projector(problem.A, problem.b, method="pcrm", blocks=blocks), by_lapack])
    return [f"{m} × {n}, {blocks} blocks", duration(own), duration(other), f"**{other / own:.2f}×**"]


def gmres_sweeps(problem: Problem, sweep: Callable[[Any], Any]) -> str:
    """The sweeps that GMRES takes without restarts, for a `sweep` that maps one point's error to the next one's."""
    start = problem.x0 - problem.expected
    first = sweep(start) - start
    size = len(first)
    basis, hessenberg = np.zeros((size + 1, size)), np.zeros((size + 1, size))
    basis[0], least = first / np.linalg.norm(first), 1.0
    for k in range(1, size + 1):
        image = basis[k - 1] - sweep(basis[k - 1])
        for _ in range(2):
            along = basis[:k] @ image
            hessenberg[:k, k - 1] += along
            image -= along @ basis[:k]
        hessenberg[k, k - 1] = np.linalg.norm(image)
        basis[k] = image / hessenberg[k, k - 1]
        if k % CHECK_EVERY and k < size:
            continue
        Q, R = np.linalg.qr(hessenberg[: k + 1, :k])
        for steps in range(max(k - CHECK_EVERY, 0) + 1, k + 1):
            amounts = scipy.linalg.solve_triangular(R[:steps, :steps], np.linalg.norm(first) * Q[0, :steps])
            least = min(problem.error(problem.x0 + amounts @ basis[:steps]), least)
            if least <= ERROR:
                return str(steps + 1)
    return f"only {least:.0e} in {size}"


def memory_row(problem: Problem) -> list[str]:
    A = problems.dense(problem.A)
    A = A / np.linalg.norm(A, axis=1, keepdims=True)
    bases = [np.linalg.qr(block.T)[0] for block in np.array_split(A, BLOCKS)]

    def mean_of_projections(error: Any) -> Any:
        return error - np.mean([Q @ (Q.T @ error) for Q in bases], axis=0)

    def projections_in_turn(error: Any) -> Any:
        for Q in bases:
            error = error - Q @ (Q.T @ error)
        return error

    solve = functools.partial(pcrm.project, problem.A, problem.b, problem.x0)
    remembering = functools.partial(solve, method="pcrm", blocks=BLOCKS, memory=5000)
    errors: list[float] = []
    with contextlib.suppress(pcrm.NotConvergedError):
        remembering(callback=lambda progress: errors.append(problem.error(progress.x)))
    own = next((str(sweep) for sweep, error in enumerate(errors, 1) if error <= ERROR), "not reached")
    others = [gmres_sweeps(problem, sweep) for sweep in (mean_of_projections, projections_in_turn)]
    return [problem.name, own, *others, *map(duration, alternating([remembering, solve]))]


def part(cases: Path | None) -> str:
    header = ["problem", "one thread", "two", "NumPy", "difference", "speed-up", "ratio", "ratio from Python"]
    text = table("One sweep of P-CRM", header, [sweep_row(*shape) for shape in SWEPT])
    header = ["problem", "pcrm", "LAPACK's LU of each block", "ratio"]
    text += "\n" + table("P-CRM's set-up", header, [setup_row(*size) for size in PAPER_SIZES])
    if cases is None:
        return text
    header = ["matrix", "P-CRM with memory", "GMRES, mean", "GMRES, in turn", "P-CRM's time", "`auto`"]
    rows = [memory_row(problem) for problem in problems.real(cases) if problem.name in HARD]
    return text + "\n" + table(f"Sweeps to an error of {ERROR:.0e} with {BLOCKS} blocks", header, rows)
