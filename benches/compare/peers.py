"""What users would run instead. Each peer finds the shortest d with A d = r, or the best fit."""

import functools
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
import scipy.sparse.linalg

from .problems import Problem, dense

Solver = Callable[[Any, Any], Any]


@dataclass
class Peer:
    name: str
    settings: list[Solver]
    """From the quickest to the most careful."""
    first_try: int = 0
    counts: bool = True
    """Whether it may be named the fastest peer."""


def answer(solver: Solver, problem: Problem) -> Any:
    if not problem.x0.any():
        return solver(problem.A, problem.b)
    return problem.x0 + solver(problem.A, problem.b - problem.A @ problem.x0)


def lstsq(A: Any, r: Any) -> Any:
    return np.linalg.lstsq(dense(A), r, rcond=None)[0]


def with_unit_rows(solver: Solver) -> Solver:
    def solve(A: Any, r: Any) -> Any:
        lengths = sparse.linalg.norm(A, axis=1) if sparse.issparse(A) else np.sqrt(np.einsum("ij,ij->i", A, A))
        scales = 1 / np.where(lengths > 0, lengths, 1)
        return solver(sparse.diags(scales) @ A if sparse.issparse(A) else A * scales[:, None], scales * r)

    return solve


def cholesky(gram: Any) -> Any:
    factor = scipy.linalg.cho_factor(dense(gram), check_finite=False, overwrite_a=True)
    return lambda values: scipy.linalg.cho_solve(factor, values, check_finite=False)


def splu(gram: Any) -> Any:
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return sparse.linalg.splu(gram.tocsc(), **symmetric).solve


def cholmod(gram: Any) -> Any:
    return importlib.import_module("sksparse.cholmod").cholesky(gram.tocsc())


def normal_equations(factor: Callable[[Any], Any], shift: float, solves: int) -> Solver:
    def solve(A: Any, r: Any) -> Any:
        is_wide = A.shape[0] <= A.shape[1]
        gram = A @ A.T if is_wide else A.T @ A
        if shift:
            identity = (sparse.identity if sparse.issparse(gram) else np.identity)(gram.shape[0])
            gram = gram + shift * gram.diagonal().max() * identity
        inverse, d = factor(gram), np.zeros(A.shape[1])
        for count in range(solves):
            left = r - A @ d if count else r
            d += A.T @ inverse(left) if is_wide else inverse(A.T @ left)
        return d

    return solve


def normal_settings(factor: Callable[[Any], Any]) -> list[Solver]:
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


def missing() -> list[str]:
    modules = {"SuiteSparseQR": "sparseqr", "CHOLMOD": "sksparse"}
    return [name for name, module in modules.items() if importlib.util.find_spec(module) is None]


def for_problem(problem: Problem) -> list[Peer]:
    """The peers that apply, with the likely winners first so that the others can be cut short."""
    m, n = problem.A.shape
    peers = [Peer("Cholesky", normal_settings(cholesky))] if min(m, n) <= 10_000 else []
    if sparse.issparse(problem.A):
        peers.append(Peer("splu", normal_settings(splu)))
    for name in ("lsqr", "lsmr"):
        plain: list[Solver] = [functools.partial(krylov, name, 10.0**-digits) for digits in range(3, 17)]
        first_try = min(round(-np.log10(problem.allowed)) - 1, len(plain) - 1)
        peers.append(Peer(name.upper(), plain, first_try))
        peers.append(Peer(f"{name.upper()}, unit rows", [with_unit_rows(solver) for solver in plain], first_try))
    if sparse.issparse(problem.A):
        peers.append(Peer("SuiteSparseQR", [spqr, spqr_of_transpose, with_unit_rows(spqr_of_transpose)]))
        peers.append(Peer("CHOLMOD", normal_settings(cholmod), counts=False))
    if m * n <= 1e8:
        peers.append(Peer("lstsq", [lstsq, with_unit_rows(lstsq)]))
    for module in {"sparseqr", "sksparse.cholmod"}:
        if importlib.util.find_spec(module.split(".")[0]):
            importlib.import_module(module)
    return [peer for peer in peers if peer.name not in missing()]
