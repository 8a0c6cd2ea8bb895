"""Intersections of many sets ‖B x − d‖ ≤ r that are only a little wider than the least that still meet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize


@dataclass
class Curved:
    name: str
    matrices: Any
    """One B after another, in three dimensions."""
    targets: Any
    radii: Any
    x0: Any


def least_factor(matrices: Any, targets: Any, radii: Any) -> float:
    """The least multiple of the radii at which the sets meet, to about a thousandth, by minimizing a high norm."""
    rows = (matrices / radii[:, None, None]).reshape(-1, matrices.shape[2])
    wanted = (targets / radii[:, None]).reshape(-1)
    # In an orthonormal basis the problem is as well conditioned as it can be.
    basis = np.linalg.qr(rows)[0]

    def misses(u: Any) -> Any:
        return (basis @ u - wanted).reshape(targets.shape)

    def high_norm(u: Any, power: float) -> tuple[float, Any]:
        miss = misses(u)
        lengths = np.linalg.norm(miss, axis=1)
        value = lengths.max() * np.linalg.norm(lengths / lengths.max(), power)
        return value, basis.T @ (miss * (lengths / value)[:, None] ** (power - 2) / value).reshape(-1)

    u = basis.T @ wanted
    for power in (8, 32, 128, 512, 2048):
        u = scipy.optimize.minimize(high_norm, u, (power,), "L-BFGS-B", True, options={"maxiter": 300}).x
    return float(np.linalg.norm(misses(u), axis=1).max())


def mask(random: np.random.Generator, unknowns: int, sets: int) -> tuple[Any, Any, Any]:
    """A low-pass filter's complex response, which must be near a short delay in one band and near 0 in the other."""
    edge, gap = random.uniform(0.15, 0.4), 4 / unknowns
    grid = np.linspace(0, 1 - gap, sets)
    is_passed = grid <= edge
    frequencies = np.pi * np.where(is_passed, grid, grid + gap)
    phases, delay = np.outer(frequencies, np.arange(unknowns)), frequencies * unknowns / 3
    targets = is_passed[:, None] * np.column_stack([np.cos(delay), np.sin(delay)])
    return np.stack([np.cos(phases), np.sin(phases)], axis=1), targets, np.where(is_passed, 1.0, 0.3)


def cylinders(random: np.random.Generator, unknowns: int, sets: int) -> tuple[Any, Any, Any]:
    """Of a rank from 2 to 10, with enough rows in all that no point lies on every axis."""
    rank = random.integers(min(max(2, 2 * unknowns // sets + 1), 10), 11)
    return random.normal(size=(sets, rank, unknowns)), random.normal(size=(sets, rank)), random.uniform(0.5, 1.5, sets)


def ellipsoids(random: np.random.Generator, unknowns: int, sets: int) -> tuple[Any, Any, Any]:
    matrices = np.eye(unknowns) + random.normal(size=(sets, unknowns, unknowns)) / np.sqrt(2 * unknowns)
    centers = random.normal(size=(sets, unknowns, 1))
    return matrices, (matrices @ centers)[:, :, 0], random.uniform(0.9, 1.1, sets)


KINDS: dict[str, Callable[[np.random.Generator, int, int], tuple[Any, Any, Any]]] = {
    "mask": mask,
    "cylinders": cylinders,
    "ellipsoids": ellipsoids,
}


def draw(kind: str, unknowns: int, sets: int, slack: float, seed: int) -> Curved:
    random = np.random.default_rng([seed, unknowns, sets])
    matrices, targets, radii = KINDS[kind](random, unknowns, sets)
    radii = radii * (1 + slack) * least_factor(matrices, targets, radii)
    x0 = np.zeros(unknowns) if kind == "mask" else 3 * random.normal(size=unknowns)
    name = f"{kind}, {unknowns} unknowns, {sets:,} sets of rank {matrices.shape[1]}, {slack:.0%} wider"
    return Curved(name, matrices, targets, radii, x0)
