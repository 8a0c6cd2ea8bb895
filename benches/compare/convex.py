"""The nearest correlation matrix, against Dykstra's method in NumPy."""

import functools
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

import pcrm

from . import failures
from .timing import alternating, duration, table

ALLOWED_ERROR = 1e-8
# The reference runs until its residual is this small, which is near the rounding floor.
REFERENCE_RESIDUAL = 1e-13
MOST_SWEEPS = 5000


def dykstra(C: Any) -> Iterator[tuple[Any, Any]]:
    """Higham's alternating projections with Dykstra's correction: each sweep's two projections."""
    unit_diagonal, correction = C, np.zeros_like(C)
    while True:
        shifted = unit_diagonal - correction
        values, vectors = np.linalg.eigh(shifted)
        factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
        semidefinite = factor @ factor.T
        correction = semidefinite - shifted
        unit_diagonal = semidefinite.copy()
        np.fill_diagonal(unit_diagonal, 1)
        yield semidefinite, unit_diagonal


def after(C: Any, sweeps: int) -> Any:
    return next(islice(dykstra(C), sweeps - 1, None))[1]


def error(found: Any, expected: Any) -> float:
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def matrices(order: int) -> dict[str, Any]:
    random = np.random.default_rng(1)
    noise = np.triu(random.uniform(-1, 1, (order, order)), 1)
    returns = random.normal(size=(order, 5)) @ random.normal(size=(5, order)) + 2 * random.normal(size=(order, order))
    return {
        "uniform entries": np.eye(order) + noise + noise.T,
        "a sample's correlations, each off by up to 0.1": np.corrcoef(returns) + 0.1 * (noise + noise.T),
    }


def row(name: str, C: Any) -> list[str]:
    """Both methods stop as early as the allowed error lets them. Dykstra's is even told when."""
    expected = next(x for other, x in islice(dykstra(C), MOST_SWEEPS) if error(other, x) <= REFERENCE_RESIDUAL)
    sweeps = next(count for count, (_, x) in enumerate(dykstra(C), 1) if error(x, expected) <= ALLOWED_ERROR)
    settings = (functools.partial(pcrm.nearest_correlation, C, tol=ALLOWED_ERROR / 10**k) for k in range(4))
    for ours in settings:
        if error((result := ours()).x, expected) <= ALLOWED_ERROR:
            break
    time, other = alternating([ours, functools.partial(after, C, sweeps)])
    own = [duration(time), str(result.iterations), failures.error_cell(name, error(result.x, expected), ALLOWED_ERROR)]
    return [name, *own, duration(other), str(sweeps), f"**{other / time:.2f}×**"]


def correlation(orders: Sequence[int] = (300,)) -> str:
    rows = [row(f"{order} × {order}, {name}", C) for order in orders for name, C in matrices(order).items()]
    header = ["matrix", "pcrm", "sweeps", "error", "Dykstra in NumPy", "its sweeps", "ratio"]
    return table(f"The nearest correlation matrix, to {ALLOWED_ERROR:.0e}", header, rows)
