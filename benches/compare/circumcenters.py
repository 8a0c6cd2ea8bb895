"""The paper's method: a sweep and the set-up against NumPy and LAPACK, and its memory against GMRES."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg

import pcrm

from . import failures, problems
from .problems import Problem
from .timing import alternating, duration, table

# Unknowns, blocks and the rows of each.
SWEPT = [(2000, 200, 8), (3000, 300, 10), (4000, 400, 8)]
SWEEPS = 20
PAPER_SIZES = [(5000, 100), (7500, 250), (12500, 500)]
HARD = ("west0479", "bp_1200", "494_bus")
BLOCKS = 8
ERROR = 1e-8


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


def sweep_row(n: int, blocks: int, rows: int) -> list[str]:
    random, name = np.random.default_rng(1), f"{n:,} unknowns, {blocks} blocks of {rows} rows"
    A, solution, x0 = random.normal(size=(blocks * rows, n)), random.normal(size=n), np.zeros(n)
    bases = np.ascontiguousarray(np.linalg.qr(A.reshape(blocks, rows, n).transpose(0, 2, 1))[0].transpose(0, 2, 1))
    prepare = functools.partial(pcrm.Projector, A, A @ solution, method="pcrm", blocks=blocks, max_iter=SWEEPS)
    jobs: list[Callable[[], Any]] = [functools.partial(own_sweeps, prepare(threads=count), x0) for count in (1, 2)]
    jobs.append(functools.partial(numpy_sweeps, bases, bases @ solution, x0))
    difference = float(np.linalg.norm(jobs[1]() - jobs[2]()) / np.linalg.norm(solution))
    one, two, other = (time / SWEEPS for time in alternating(jobs))
    cells = [duration(one), duration(two), f"{one / two:.2f}×", duration(other)]
    return [name, *cells, failures.error_cell(name, difference, ERROR), f"**{other / two:.2f}×**"]


def setup_row(m: int, n: int) -> list[str]:
    problem, blocks = problems.generate("", f"paper {m} {n}"), m // n + 1

    def by_lapack() -> None:
        for block in np.array_split(problem.A, blocks):
            scipy.linalg.lapack.dgetrf(block.T)

    own, other = alternating([lambda: pcrm.Projector(problem.A, problem.b, method="pcrm", blocks=blocks), by_lapack])
    return [f"{m} × {n}, {blocks} blocks", duration(own), duration(other), f"**{other / own:.2f}×**"]


def gmres_sweeps(problem: Problem, sweep: Callable[[Any], Any]) -> str:
    """The sweeps that GMRES takes, without restarts, to find the fixed point of the affine map `sweep`."""
    first, constant = sweep(problem.x0) - problem.x0, sweep(np.zeros_like(problem.x0))
    size = len(first)
    basis, hessenberg = np.zeros((size + 1, size)), np.zeros((size + 1, size))
    basis[0] = first / np.linalg.norm(first)
    for k in range(1, size + 1):
        image = basis[k - 1] - (sweep(basis[k - 1]) - constant)
        for _ in range(2):
            along = basis[:k] @ image
            hessenberg[:k, k - 1] += along
            image -= along @ basis[:k]
        hessenberg[k, k - 1] = np.linalg.norm(image)
        basis[k] = image / hessenberg[k, k - 1]
        Q, R = np.linalg.qr(hessenberg[: k + 1, :k])
        x = problem.x0 + scipy.linalg.solve_triangular(R, np.linalg.norm(first) * Q[0]) @ basis[:k]
        if problem.error(x) <= ERROR:
            return str(k + 1)
    return "not reached"


def memory_row(problem: Problem) -> list[str]:
    A = problems.dense(problem.A)
    A = A / np.linalg.norm(A, axis=1, keepdims=True)
    bases = [np.linalg.qr(block.T)[0] for block in np.array_split(A, BLOCKS)]
    origin = problem.expected

    def mean_of_projections(x: Any) -> Any:
        return x + np.mean([Q @ (Q.T @ (origin - x)) for Q in bases], axis=0)

    def projections_in_turn(x: Any) -> Any:
        for Q in bases:
            x = x + Q @ (Q.T @ (origin - x))
        return x

    solve = functools.partial(pcrm.project, problem.A, problem.b, problem.x0)
    remembering = functools.partial(solve, method="pcrm", blocks=BLOCKS, memory=5000)
    errors: list[float] = []
    with contextlib.suppress(pcrm.NotConvergedError):
        remembering(callback=lambda progress: errors.append(problem.error(progress.x)))
    own = next((str(sweep) for sweep, error in enumerate(errors, 1) if error <= ERROR), "not reached")
    others = [gmres_sweeps(problem, sweep) for sweep in (mean_of_projections, projections_in_turn)]
    return [problem.name, own, *others, *map(duration, alternating([remembering, solve]))]


def part(cases: Path | None) -> str:
    header = ["problem", "one thread", "two", "speed-up", "NumPy", "difference", "ratio"]
    text = table("One sweep of P-CRM", header, [sweep_row(*shape) for shape in SWEPT])
    header = ["problem", "pcrm", "LAPACK's LU of each block", "ratio"]
    text += "\n" + table("P-CRM's set-up", header, [setup_row(*size) for size in PAPER_SIZES])
    if cases is None:
        return text
    header = ["matrix", "P-CRM with memory", "GMRES, mean", "GMRES, in turn", "P-CRM's time", "`auto`"]
    rows = [memory_row(problem) for problem in problems.real(cases) if problem.name in HARD]
    return text + "\n" + table(f"Sweeps to an error of {ERROR:.0e} with {BLOCKS} blocks", header, rows)
