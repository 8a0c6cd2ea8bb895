"""Ordinary problems of every kind, with sizes drawn evenly in the logarithm."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

import pcrm

FITS = ["least squares", "non-negative fit", "boxed fit"]
TALL = [*FITS, "ridge"]
KINDS = ["equations", "least squares", "ridge", "non-negative fit", "boxed fit", "inequalities", "equations in a box"]
STORAGES = ["dense", "near the diagonal", "at random places"]
FEWEST_UNKNOWNS, MOST_UNKNOWNS = 10, 100_000
# These keep the quickest peer below a few seconds.
MOST_ENTRIES = 4_000_000
MOST_VALUES_OF_CASES = 4_000_000
MOST_VALUES_OF_BOUNDED_CASES = 200_000
MOST_DENSE_ORDER = 1_000
# The peers' statistics need a dense inverse.
MOST_UNKNOWNS_WITH_STATISTICS = 1_500
ENTRIES_IN_A_ROW = 5


@dataclass
class Draw:
    """With many cases, `b` (for a tall kind) or `x0` has a column for each. Inequalities are A x ≤ b."""

    kind: str
    storage: str
    A: Any
    b: Any
    x0: Any
    bounds: tuple[float, float] | None
    has_statistics: bool

    @property
    def cases(self) -> int:
        varied = self.b if self.kind in TALL else self.x0
        return 1 if varied.ndim == 1 else int(varied.shape[1])

    @property
    def name(self) -> str:
        parts = [self.kind, f"{self.A.shape[0]:,} × {self.A.shape[1]:,}", self.storage]
        if self.cases > 1:
            parts.append(f"{self.cases} cases")
        if self.has_statistics:
            parts.append("statistics")
        return ", ".join(parts)

    def each_case(self) -> Iterator[tuple[Any, Any]]:
        """Each case's b and x0."""
        sides = self.b.T if self.b.ndim == 2 else itertools.repeat(self.b)
        points = self.x0.T if self.x0.ndim == 2 else itertools.repeat(self.x0)
        return itertools.islice(zip(sides, points, strict=False), self.cases)

    def keywords(self) -> dict[str, Any]:
        given: dict[str, Any] = {}
        if self.kind in FITS:
            given["least_squares"] = True
        if self.kind == "ridge" or (self.kind in FITS and self.has_statistics):
            given["b_sigma"] = 1.0
        if self.kind == "inequalities":
            given["inequalities"] = (self.A, None, self.b)
        if self.bounds:
            given["bounds"] = self.bounds
        if self.has_statistics:
            given["statistics"] = True
        return given

    def solve(self) -> pcrm.Result:
        if self.kind == "inequalities":
            return pcrm.project(x0=self.x0, **self.keywords())
        return pcrm.project(self.A, self.b, None if self.kind in TALL else self.x0, **self.keywords())


def between(random: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(random.uniform(np.log(least), np.log(max(least, most)))))


def shape(random: np.random.Generator, kind: str, storage: str, most_unknowns: int) -> tuple[int, int]:
    if storage != "dense":
        n = between(random, FEWEST_UNKNOWNS, most_unknowns)
        ratio = (2, 8) if kind in TALL else (0.3, 2) if kind == "inequalities" else (0.1, 0.6)
        return max(round(n * between(random, *ratio)), 2), round(n)
    if kind in TALL:
        n = between(random, FEWEST_UNKNOWNS, min(most_unknowns, MOST_DENSE_ORDER))
        return round(between(random, 2 * n, MOST_ENTRIES / n)), round(n)
    if kind == "inequalities":
        n = between(random, FEWEST_UNKNOWNS, min(most_unknowns, MOST_DENSE_ORDER))
        return round(n * between(random, 0.3, 4)), round(n)
    n = between(random, FEWEST_UNKNOWNS, most_unknowns)
    return round(between(random, 2, min(n / 2, MOST_ENTRIES / n, MOST_DENSE_ORDER))), round(n)


def matrix(random: np.random.Generator, storage: str, m: int, n: int) -> Any:
    """A sparse one has a strong entry on its diagonal, which gives it full rank."""
    if storage == "dense":
        return random.standard_normal((m, n))
    diagonal = np.arange(m)[:, None] * n // m
    others = (m, ENTRIES_IN_A_ROW - 1)
    if storage == "near the diagonal":
        places = np.clip(diagonal + random.integers(-8, 9, others), 0, n - 1)
    else:
        places = random.integers(0, n, others)
    values = np.c_[random.uniform(2, 3, m), random.standard_normal(others)]
    rows = np.arange(m).repeat(ENTRIES_IN_A_ROW)
    return sp.csr_matrix((values.ravel(), (rows, np.c_[diagonal, places].ravel())), shape=(m, n))


def draw(random: np.random.Generator, kind: str, storage: str, has_cases: bool, has_statistics: bool) -> Draw:
    is_bounded = kind not in ("equations", "least squares", "ridge")
    cases = int(random.integers(100, 500)) if has_cases else 1
    most_values = MOST_VALUES_OF_BOUNDED_CASES if is_bounded else MOST_VALUES_OF_CASES
    most_unknowns = min(MOST_UNKNOWNS, most_values // cases)
    m, n = shape(random, kind, storage, MOST_UNKNOWNS_WITH_STATISTICS if has_statistics else most_unknowns)
    if has_cases and kind in TALL:
        m = min(m, max(2 * n, MOST_VALUES_OF_CASES // cases))
    A = matrix(random, storage, m, n)
    columns = (cases,) if has_cases else ()
    bounds = {"non-negative fit": (0.0, np.inf), "boxed fit": (-1.0, 1.0), "equations in a box": (0.0, 1.0)}.get(kind)
    if kind in TALL:
        b = A @ random.standard_normal((n, *columns)) + random.standard_normal((m, *columns))
        return Draw(kind, storage, A, b, np.zeros(n), bounds, has_statistics)
    inside = random.uniform(0.1, 0.9, n)
    b = A @ inside + (random.uniform(0.1, 1, m) if kind == "inequalities" else 0)
    x0 = (inside + random.standard_normal((*columns, n)) / 2).T
    return Draw(kind, storage, A, b, x0, bounds, has_statistics)


def draws(seed: int) -> Iterator[Draw]:
    """Every kind in every storage: twice as one case, and once either as many cases or with statistics."""
    for number, (kind, storage, turn) in enumerate(itertools.product(KINDS, STORAGES, range(3))):
        random = np.random.default_rng([seed, number])
        has_cases = turn == 2 and random.random() < 2 / 3
        yield draw(random, kind, storage, has_cases, has_statistics=turn == 2 and not has_cases)
