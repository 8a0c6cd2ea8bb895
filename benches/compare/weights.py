"""What weights and statistics cost, beside the plain solve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

import pcrm

from . import classes, failures, peers
from .problems import Problem
from .timing import alternating, duration, extra_memory, table

WEIGHTED = {"wide": 1000, "tall": 12500, "flow-2d": 224, "hierarchy": 9000}
"""Classes of problem and their sizes. The sparse ones have about 100,000 unknowns."""
TESTED = {"flow-2d": 224, "hierarchy": 9000}
SAMPLED = 5
"""How many standard deviations are checked, each with a solve of its own."""


def deviations(problem: Problem) -> Any:
    return np.random.default_rng(1).uniform(0.5, 2, len(problem.x0))


def scaled(A: Any, sigma: Any) -> Any:
    return A * sigma if isinstance(A, np.ndarray) else (A @ sparse.diags(sigma)).tocsr()


def weighted_row(problem: Problem) -> list[str]:
    sigma = deviations(problem)
    A, b, x0 = problem.A, problem.b, problem.x0 + np.random.default_rng(2).normal(size=len(sigma))
    beforehand, start = scaled(A, sigma), x0 / sigma

    def weighted() -> Any:
        return pcrm.project(A, b, x0, sigma=sigma).x

    def plain() -> Any:
        return pcrm.project(beforehand, b, start).x

    (x, extra), (y, plain_extra) = extra_memory(weighted), extra_memory(plain)
    difference = float(np.linalg.norm(x - sigma * y) / np.linalg.norm(x))
    times = alternating([weighted, plain])
    copies = "–" if extra is None or plain_extra is None else f"{(extra - plain_extra) / problem.bytes:.2f}"
    agreement = failures.error_cell(f"sigma, {problem.name}", difference, problem.allowed)
    return [problem.name, *map(duration, times), agreement, copies, f"**{times[0] / times[1]:.2f}×**"]


def statistics_error(A: Any, sigma: Any, found: Any) -> float:
    """The worst relative error of a few standard deviations, against SciPy's sparse LU."""
    M = scaled(A, sigma)
    gram = M @ M.T
    # The shift makes dependent rows harmless, and refining takes its effect away.
    inverse, errors = peers.splu(gram + 1e-10 * sparse.diags(gram.diagonal())), []
    for j in np.random.default_rng(3).choice(len(sigma), SAMPLED):
        outside = np.eye(1, len(sigma), j)[0]
        for _ in range(3):
            outside = outside - M.T @ inverse(M @ outside)
        errors.append(abs(found[j] / sigma[j] - np.linalg.norm(outside)))
    return float(max(errors))


def statistics_row(problem: Problem) -> list[str]:
    A, b, x0, sigma = problem.A, problem.b, problem.x0, deviations(problem)

    def tested() -> Any:
        return pcrm.project(A, b, x0, sigma=sigma, statistics=True).statistics

    def factored() -> pcrm.Result:
        return pcrm.Projector(A, b, sigma=sigma).project(x0)

    found, extra = extra_memory(tested)
    times = alternating([tested, factored])
    error = failures.error_cell(f"statistics, {problem.name}", statistics_error(A, sigma, found.sigma), problem.allowed)
    memory = "–" if extra is None else f"{extra / 1e6:.0f} MB"
    plan = ", ".join(dict.fromkeys(factored().plan))
    return [
        problem.name,
        str(len(sigma)),
        *map(duration, times),
        plan,
        error,
        memory,
        f"**{times[0] / times[1]:.2f}×**",
    ]


def part(weighted: dict[str, int] = WEIGHTED, tested: dict[str, int] = TESTED) -> str:
    def rows(row: Any, sizes: dict[str, int], header: Sequence[str]) -> list[list[str]]:
        made = []
        for name, size in sizes.items():
            try:
                made.append(row(classes.GENERATORS[name](size)))
            except pcrm.SolveError as error:
                made.append([name, failures.record(name, error), *["–"] * (len(header) - 2)])
        return made

    first = ["problem", "with `sigma`", "scaled beforehand", "difference", "further copies of A", "time ratio"]
    second = ["problem", "unknowns", "with statistics", "factored solve", "its plan", "error", "memory", "time ratio"]
    return "\n".join(
        [
            table("A vector of standard deviations", first, rows(weighted_row, weighted, first)),
            table("A solve with statistics", second, rows(statistics_row, tested, second)),
        ]
    )
