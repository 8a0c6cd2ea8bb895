"""The common classes of problem. `GENERATORS["hierarchy"](3000)` makes one problem, with its true answer.

No answer comes from pcrm: each follows from the construction, or from a factor refined to the rounding level.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from . import peers
from .problems import Problem, generate

Generator = Callable[[int], Problem]

GENERATORS: dict[str, Generator] = {}
SIZES: dict[str, tuple[int, ...]] = {}
"""The sizes that are compared. The last gives about ten times as many entries as the first."""

SHORT_SIDE = 500


def problem_class(
    name: str, sizes: tuple[int, ...], favourite: str, *, is_grid: bool = False
) -> Callable[[Generator], Generator]:
    def register(generator: Generator) -> Generator:
        GENERATORS[name] = lambda size: replace(generator(size), favourite=favourite, is_grid=is_grid)
        SIZES[name] = sizes
        return generator

    return register


def allowed_error(condition: float) -> float:
    """Rounding the data alone moves the answer by about eps times the condition number."""
    return max(Problem.allowed, 100 * float(np.finfo(float).eps) * condition)


def conditioned(length: int, condition: float) -> tuple[Any, Any, Any]:
    """A tall G M, then G, which is Gaussian and so well-conditioned, and M⁻¹. M has evenly graded singular values."""
    random, width = np.random.default_rng(1), min(SHORT_SIDE, length // 4)
    gaussian, rotation = random.normal(size=(length, width)), np.linalg.qr(random.normal(size=(width, width)))[0]
    values = np.geomspace(1, 1 / condition, width)
    return gaussian @ (values[:, None] * rotation), gaussian, rotation.T / values


def best_fit(gaussian: Any, values: Any) -> Any:
    return scipy.linalg.solve(gaussian.T @ gaussian, gaussian.T @ values, assume_a="pos")


def projected(A: Any, x0: Any) -> Any:
    """The point of the null space nearest to `x0`, for a sparse A with independent rows."""
    inverse, x = peers.splu(A @ A.T), x0
    for _ in range(4):
        x = x - A.T @ inverse(A @ x)
    return x


def shape(A: Any) -> str:
    return f"{A.shape[0]} × {A.shape[1]}"


@problem_class("tall", (10_000, 12_500, 100_000), "Cholesky")
def tall(rows: int) -> Problem:
    return generate(f"paper, {rows} × {SHORT_SIDE}", f"paper {rows} {SHORT_SIDE}")


@problem_class("narrow", (5000, 50_000), "Cholesky")
def narrow(rows: int) -> Problem:
    return generate(f"paper, {rows} × 100", f"paper {rows} 100")


@problem_class("tall-ill", (3000, 10_000, 30_000), "lstsq")
def tall_and_ill_conditioned(rows: int) -> Problem:
    A = conditioned(rows, 1e9)[0]
    x = np.random.default_rng(2).normal(size=A.shape[1])
    return Problem(f"tall, condition 1e9, {shape(A)}", A, A @ x, np.zeros_like(x), x, allowed_error(1e9))


def regression(name: str, rows: int, condition: float) -> Problem:
    """Measurements with 1% of noise."""
    (A, gaussian, inverse), random = conditioned(rows, condition), np.random.default_rng(2)
    b = A @ random.normal(size=A.shape[1])
    b += 0.01 * b.std() * random.normal(size=rows)
    x = inverse @ best_fit(gaussian, b)
    return Problem(f"{name}, {shape(A)}", A, b, np.zeros_like(x), x, allowed_error(condition), least_squares=True)


@problem_class("noisy", (5000, 50_000), "Cholesky")
def noisy(rows: int) -> Problem:
    return regression("least squares with noise", rows, 1)


@problem_class("noisy-ill", (5000, 50_000), "lstsq")
def noisy_and_ill_conditioned(rows: int) -> Problem:
    return regression("least squares, condition 1e6", rows, 1e6)


@problem_class("square", (630, 2000), "solve")
def square(side: int) -> Problem:
    random = np.random.default_rng(1)
    A, x = random.normal(size=(side, side)), random.normal(size=side)
    return Problem(f"square, {shape(A)}", A, A @ x, np.zeros(side), x)


@problem_class("wide", (630, 2000), "LSMR")
def wide(rows: int) -> Problem:
    return generate(f"paper, {rows} × {5 * rows}", f"paper {rows} {5 * rows}")


@problem_class("wide-ill", (2000, 20_000), "Cholesky")
def wide_and_ill_conditioned(columns: int) -> Problem:
    transposed, gaussian, _ = conditioned(columns, 1e4)
    A, (some_solution, x0) = np.ascontiguousarray(transposed.T), np.random.default_rng(2).normal(size=(2, columns))
    x = x0 + gaussian @ best_fit(gaussian, some_solution - x0)
    return Problem(f"wide, condition 1e4, {shape(A)}", A, A @ some_solution, x0, x, allowed_error(1e4))


@problem_class("tiny", (5, 16), "Cholesky")
def tiny(rows: int) -> Problem:
    random = np.random.default_rng(1)
    A = random.normal(size=(rows, 2 * rows))
    return Problem(f"tiny, {shape(A)}", A, random.normal(size=rows), random.normal(size=2 * rows))


@problem_class("flow-2d", (162, 512), "PyAMG, classical", is_grid=True)
def flow_2d(side: int) -> Problem:
    return generate(f"divergence-free, {side}²", f"divergence {side} {side}")


@problem_class("flow-3d", (30, 64), "PyAMG, classical", is_grid=True)
def flow_3d(side: int) -> Problem:
    return generate(f"divergence-free, {side}³", f"divergence {side} {side} {side}")


@problem_class("scaled-2d", (126, 400), "splu", is_grid=True)
def scaled_flow(side: int) -> Problem:
    """The columns are scaled at random over three orders of magnitude."""
    grid, random = flow_2d(side), np.random.default_rng(1)
    A = (grid.A @ sparse.diags(10 ** random.uniform(-1.5, 1.5, len(grid.x0)))).tocsr()
    A.sort_indices()
    x0 = random.normal(size=len(grid.x0))
    # The rows add up to zero, so the first follows from the others.
    return Problem(f"divergence-free, scaled columns, {side}²", A, grid.b, x0, projected(A[1:], x0))


@problem_class("elements", (19, 40), "LSMR")
def trilinear_elements(side: int) -> Problem:
    """No net flow out of any cell, for a velocity that is trilinear between the cells' corners."""
    difference, mean = (sparse.diags(pair, [0, 1], (side, side + 1)) for pair in ([-1.0, 1.0], [0.5, 0.5]))
    factors = [[difference if axis == component else mean for axis in range(3)] for component in range(3)]
    A = sparse.hstack([functools.reduce(lambda x, y: sparse.kron(x, y, "csr"), each) for each in factors]).tocsr()
    x0 = np.random.default_rng(1).normal(size=A.shape[1])

    # Along one axis, both factors' Gram matrices have the same eigenvectors. So A Aᵀ is diagonal in their products.
    rough, modes = np.linalg.eigh((difference @ difference.T).toarray())
    smooth = 1 - rough / 4
    outer = functools.partial(np.einsum, "i,j,k")
    eigenvalues = outer(rough, smooth, smooth) + outer(smooth, rough, smooth) + outer(smooth, smooth, rough)

    def transformed(basis: Any, cube: Any) -> Any:
        return np.einsum("ia,jb,kc,abc->ijk", basis, basis, basis, cube, optimize=True)

    pressure = transformed(modes, transformed(modes.T, (A @ x0).reshape(side, side, side)) / eigenvalues)
    return Problem(f"trilinear elements, {side}³", A, np.zeros(side**3), x0, x0 - A.T @ pressure.ravel())


@problem_class("surface", (126, 400), "PyAMG, classical", is_grid=True)
def surface(side: int) -> Problem:
    """Heights from noisy gradients. The best fit has mean 0, and its residual is a circulation, which no height has."""
    grid, random = flow_2d(side), np.random.default_rng(1)
    gradient, (east, north) = grid.A.T.tocsr(), np.indices((side, side)).reshape(2, -1) / side
    heights = side / 10 * np.sin(5 * east) * np.cos(3 * north + east) + 0.05 * random.normal(size=side**2)
    heights -= heights.mean()
    b = gradient @ heights + 0.05 * grid.expected
    return Problem(f"surface from gradients, {side}²", gradient, b, np.zeros(side**2), heights, least_squares=True)


@problem_class("hierarchy", (300, 3000), "splu")
def hierarchy(items: int) -> Problem:
    """Forecasts for each item in each store must add up by item, by department, by store and for the whole."""
    stores, departments, random = 10, 7, np.random.default_rng(1)
    department = np.sort(random.choice(departments, items, p=random.dirichlet(np.full(departments, 3))))
    by_department = sparse.csr_matrix(np.unique(department)[:, None] == department, dtype=float)
    whole, each_store, all_stores = np.ones((1, items)), sparse.identity(stores), np.ones((1, stores))
    levels = itertools.product([whole, by_department], [all_stores, each_store])
    sums = sparse.vstack([sparse.kron(*level, "csr") for level in [*levels, (sparse.identity(items), all_stores)]])
    A = sparse.hstack([sparse.identity(sums.shape[0]), -sums]).tocsr()
    sales = random.lognormal(size=items * stores)
    x0 = np.concatenate([sums @ sales, sales]) * (1 + 0.1 * random.normal(size=A.shape[1]))
    return Problem(f"hierarchy, {items} items in {stores} stores", A, np.zeros(A.shape[0]), x0, projected(A, x0))
