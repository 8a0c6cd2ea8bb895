"""What users would run instead. Each peer finds the shortest d with A d = r, or the best fit."""

import functools
import importlib.util
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg

from .problems import Problem, dense

Solver = Callable[[Any, Any], Any]
Factor = Callable[[Any], Any]

TOLERANCES = [10.0**-digits for digits in range(3, 17)]
# The peers that may not be installed, by the first word of their names.
MODULES = {"SuiteSparseQR": "sparseqr", "CHOLMOD": "sksparse.cholmod", "PyAMG": "pyamg"}


@dataclass
class Peer:
    name: str
    settings: list[Solver]
    """From the quickest to the most careful."""
    first_try: int = 0
    counts: bool = True
    """Whether it may be named the fastest peer."""
    has_tolerances: bool = False
    """Whether the settings are `TOLERANCES`."""


def job(solver: Solver, problem: Problem) -> Callable[[], Any]:
    """What is timed: from the matrix to the answer."""
    A, b, x0 = problem.A, problem.b, problem.x0
    return (lambda: x0 + solver(A, b - A @ x0)) if x0.any() else lambda: solver(A, b)


def solve(A: Any, r: Any) -> Any:
    """`numpy.linalg.solve`, on the normal equations unless A is square."""
    rows, columns = A.shape
    if rows == columns:
        return np.linalg.solve(dense(A), r)
    if rows < columns:
        return A.T @ np.linalg.solve(dense(A @ A.T), r)
    return np.linalg.solve(dense(A.T @ A), A.T @ r)


def lstsq(A: Any, r: Any) -> Any:
    return np.linalg.lstsq(dense(A), r, rcond=None)[0]


def row_lengths(A: Any) -> Any:
    return sparse.linalg.norm(A, axis=1) if sparse.issparse(A) else np.sqrt(np.einsum("ij,ij->i", A, A))


def with_unit_rows(solver: Solver) -> Solver:
    def scaled(A: Any, r: Any) -> Any:
        lengths = row_lengths(A)
        scales = 1 / np.where(lengths > 0, lengths, 1)
        return solver(sparse.diags(scales) @ A if sparse.issparse(A) else A * scales[:, None], scales * r)

    return scaled


def cholesky(gram: Any) -> Any:
    factor = scipy.linalg.cho_factor(dense(gram), check_finite=False, overwrite_a=True)
    return lambda values: scipy.linalg.cho_solve(factor, values, check_finite=False)


def splu(gram: Any) -> Any:
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return sparse.linalg.splu(gram.tocsc(), **symmetric).solve


def plain_splu(gram: Any) -> Any:
    """With SciPy's default ordering, which is the quicker where a few rows are dense."""
    return sparse.linalg.splu(gram.tocsc()).solve


def cholmod(gram: Any) -> Any:
    return importlib.import_module("sksparse.cholmod").cholesky(gram.tocsc())


def multigrid(kind: str, tolerance: float, gram: Any) -> Any:
    hierarchy = getattr(importlib.import_module("pyamg"), kind)(gram.tocsr())
    return functools.partial(hierarchy.solve, tol=tolerance, accel="cg", maxiter=10_000)


def grounded(factor: Factor) -> Factor:
    """What a user does about a grid's singular Laplacian: tie one node to 0, and take out the mean afterwards."""

    def factor_grounded(gram: Any) -> Any:
        gram[0, 0] *= 2
        inverse = factor(gram)
        return lambda values: (potentials := inverse(values)) - potentials.mean()

    return factor_grounded


def normal_equations(factor: Factor, shift: float = 0, solves: int = 1) -> Solver:
    def solver(A: Any, r: Any) -> Any:
        is_wide = A.shape[0] <= A.shape[1]
        gram = A @ A.T if is_wide else A.T @ A
        if shift:
            identity = (sparse.identity if sparse.issparse(gram) else np.identity)(gram.shape[0])
            gram = gram + shift * gram.diagonal().max() * identity
        inverse, d = factor(gram), None
        for _ in range(solves):
            left = r if d is None else r - A @ d
            step = A.T @ inverse(left) if is_wide else inverse(A.T @ left)
            d = step if d is None else d + step
        return d

    return solver


def normal_settings(factor: Factor, is_grid: bool) -> list[Solver]:
    if is_grid:
        return [normal_equations(grounded(factor), solves=solves) for solves in (1, 2)]
    plain = [normal_equations(factor, shift, solves) for shift, solves in [(0, 1), (0, 2), (1e-14, 2)]]
    return plain + [with_unit_rows(solver) for solver in plain]


def spqr(A: Any, r: Any) -> Any:
    return importlib.import_module("sparseqr").solve(A, r)


def spqr_of_transpose(A: Any, r: Any) -> Any:
    """The plain solve is not the shortest on wide or rank-deficient systems; this one is."""
    _, triangle, order, rank = importlib.import_module("sparseqr").rz(A.T.tocoo(), np.zeros((A.shape[1], 1)))
    rows = order[:rank]
    upper, independent, d = triangle.tocsr()[:rank, :rank], A[rows], np.zeros(A.shape[1])
    for _ in range(2):
        half = sparse.linalg.spsolve_triangular(upper.T, r[rows] - independent @ d, lower=True)
        d += independent.T @ sparse.linalg.spsolve_triangular(upper, half, lower=False)
    return d


def krylov(name: str, tolerance: float, A: Any, r: Any) -> Any:
    limit = {"iter_lim" if name == "lsqr" else "maxiter": 1_000_000}
    return getattr(sparse.linalg, name)(A, r, atol=tolerance, btol=tolerance, conlim=0, **limit)[0]


@functools.cache
def missing() -> list[str]:
    """Also imports the others, so that no trial pays for that."""
    absent = [name for name, module in MODULES.items() if importlib.util.find_spec(module.split(".")[0]) is None]
    for name in MODULES.keys() - absent:
        importlib.import_module(MODULES[name])
    return absent


def for_problem(problem: Problem) -> list[Peer]:
    """The peers that apply, with the likely winners first so that the others can be cut short."""

    def iterative(name: str, solvers: Iterable[Solver]) -> Peer:
        first_try = min(round(-np.log10(problem.allowed)) - 1, len(TOLERANCES) - 1)
        return Peer(name, list(solvers), first_try, has_tolerances=True)

    def direct(name: str, factor: Factor, *, counts: bool = True) -> Peer:
        return Peer(name, normal_settings(factor, problem.is_grid), counts=counts)

    (m, n), is_sparse = problem.A.shape, sparse.issparse(problem.A)
    peers = [direct("Cholesky", cholesky), Peer("solve", [solve])] if min(m, n) <= 10_000 else []
    if is_sparse:
        peers += [direct("splu", splu), direct("splu, default order", plain_splu)]
        for name, kind in [("classical", "ruge_stuben_solver"), ("aggregation", "smoothed_aggregation_solver")]:
            cycles: list[Factor] = [functools.partial(multigrid, kind, tolerance) for tolerance in TOLERANCES]
            cycles = list(map(grounded, cycles)) if problem.is_grid else cycles
            peers.append(iterative(f"PyAMG, {name}", map(normal_equations, cycles)))
    has_equal_rows = np.ptp(row_lengths(problem.A)) == 0
    for name in ("lsmr", "lsqr"):
        plain = [functools.partial(krylov, name, tolerance) for tolerance in TOLERANCES]
        peers.append(iterative(name.upper(), plain))
        if not has_equal_rows:
            peers.append(iterative(f"{name.upper()}, unit rows", map(with_unit_rows, plain)))
    if is_sparse:
        peers.append(Peer("SuiteSparseQR", [spqr, spqr_of_transpose, with_unit_rows(spqr_of_transpose)]))
        peers.append(direct("CHOLMOD", cholmod, counts=False))
    if m * n <= 1e8:
        peers.append(Peer("lstsq", [lstsq, with_unit_rows(lstsq)]))
    return [peer for peer in peers if peer.name.split(",")[0] not in missing()]
