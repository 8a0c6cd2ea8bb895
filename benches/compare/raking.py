"""Raking, table balancing and weighted correlations, against the plain loops in NumPy."""

from typing import Any

import numpy as np

import pcrm

from .duel import Duel, duels

TOLERANCE = 1e-10
# A slow loop's error is far above the misfit at which it stops.
ALLOWED = 1e-6


def table_duel(job: str, cells: Any, rows: Any, columns: Any) -> Duel:
    def by_scaling() -> Any:
        factors = np.ones(len(columns))
        while True:
            sums = (of_rows := rows / (cells @ factors)) @ cells
            if np.max(abs(sums * factors / columns - 1)) <= TOLERANCE:
                return of_rows[:, None] * cells * factors
            factors = columns / sums

    return Duel(job, "scaling in turn", lambda: pcrm.balance(cells, rows, columns).x, by_scaling, allowed=ALLOWED)


def records(count: int, rng: np.random.Generator) -> Duel:
    sizes, shared = [2, 5, 8, 10, 15, 20], rng.normal(size=count)
    ranks = [np.argsort(np.argsort(shared + rng.normal(size=count))) for _ in sizes]
    codes = {f"v{k}": rank * size // count for k, (rank, size) in enumerate(zip(ranks, sizes, strict=True))}
    weights = rng.uniform(0.5, 2, count)
    totals = {name: np.bincount(column, weights * np.exp(0.3 * shared)) for name, column in codes.items()}

    def own() -> Any:
        model = pcrm.margins(codes, {name: dict(enumerate(each)) for name, each in totals.items()})
        return pcrm.project(model, x0=weights, distance="entropy").x

    def by_scaling() -> Any:
        x, worst = weights.copy(), np.inf
        while worst > TOLERANCE:
            worst = 0.0
            for name, column in codes.items():
                factors = totals[name] / np.bincount(column, x)
                x *= factors[column]
                worst = max(worst, np.max(abs(factors - 1)))
        return x

    return Duel(f"raking {count:,} records to {sum(sizes)} totals", "scaling in turn", own, by_scaling, allowed=ALLOWED)


def correlations(order: int, rng: np.random.Generator) -> Duel:
    noise, spread = rng.normal(0, 0.15, (order, order)), 10 ** rng.uniform(-0.5, 0.5, (order, order))
    C = np.clip(np.corrcoef(rng.normal(size=(order, 20))) + np.triu(noise, 1) + np.triu(noise, 1).T, -1, 1)
    sigma = np.triu(spread) + np.triu(spread, 1).T

    def by_admm() -> Any:
        weights, Z, U = sigma**-2, C, np.zeros_like(C)
        while True:
            X = (weights * C + Z - U) / (weights + 1)
            np.fill_diagonal(X, 1)
            values, vectors = np.linalg.eigh(X + U)
            before, Z = Z, (vectors * np.maximum(values, 0)) @ vectors.T
            U = U + X - Z
            if max(np.linalg.norm(X - Z), np.linalg.norm(Z - before)) <= TOLERANCE * np.linalg.norm(X):
                return X

    job = f"a weighted correlation matrix, {order} × {order}"
    return Duel(
        job, "ADMM", lambda: pcrm.nearest_correlation(C, sigma=sigma, tol=TOLERANCE).x, by_admm, allowed=ALLOWED
    )


def part() -> str:
    rng, places = np.random.default_rng(3), np.arange(500)
    easy, target, rising = rng.uniform(0, 1, (400, 400)), rng.uniform(0, 1, (400, 400)), np.linspace(1, 2, 500)
    banded = np.exp(-abs(places[:, None] - places) / 5)
    tables = [
        table_duel("an easy table, 400 × 400", easy, target.sum(1), target.sum(0)),
        table_duel("a banded table, 500 × 500", banded, rising, rising[::-1].copy()),
    ]
    return duels("Raking and repair", [*tables, records(200_000, rng), correlations(200, rng)])
