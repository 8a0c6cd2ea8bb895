"""What a practised user would run on each drawn problem.

A peer makes its own form of the data before the clock starts, and returns the job to time, or None if it does not
apply. The job takes a tolerance, and returns x and, where they are asked for, its standard deviations.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
import scipy.sparse.linalg

from .draws import FITS, TALL, Draw

Job = Callable[[float], tuple[Any, Any]]
# Beyond this order a dense factor takes seconds, and some sparse peer is quicker.
MOST_DENSE_ORDER = 3_000
# An iterative peer leaves an active constraint this near its side.
ACTIVE = 1e-6


def dense(matrix: Any) -> Any:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def is_plain(draw: Draw) -> bool:
    return draw.bounds is None and draw.kind != "inequalities"


def normal_matrix(draw: Draw) -> Any:
    A = draw.A
    gram = A.T @ A if draw.kind in TALL else A @ A.T
    if draw.kind != "ridge":
        return gram
    return gram + (sp.identity(A.shape[1]) if sp.issparse(A) else np.identity(A.shape[1]))


def by_normal_equations(draw: Draw, solve: Callable[[Any], Any]) -> Any:
    A, b, x0 = draw.A, draw.b, draw.x0
    if draw.kind in TALL:
        return solve(A.T @ b)
    return x0 + A.T @ solve((b - (A @ x0).T).T)


def deviations(factor: Any, rows: Any, is_tall: bool) -> Any:
    """From the lower Cholesky factor of the normal matrix of tall `rows`, or of the Gram matrix of wide ones."""
    if is_tall:
        inverse = scipy.linalg.lapack.dtrtri(np.tril(factor), lower=True)[0]
        # The leverages, which the equations' scores need.
        images = rows @ inverse.T
        np.einsum("ij,ij->i", images, images)
        return np.sqrt(np.einsum("ij,ij->j", inverse, inverse))
    inside = scipy.linalg.solve_triangular(factor, dense(rows), lower=True, check_finite=False)
    return np.sqrt(np.maximum(1 - np.einsum("ij,ij->j", inside, inside), 0))


def active_deviations(draw: Draw, x: Any) -> Any:
    """Those of the problem in which the constraints that are active at `x` are equations."""
    lower, upper = draw.bounds or (-np.inf, np.inf)
    is_free = (x > lower + ACTIVE) & (x < upper - ACTIVE)
    rows = draw.A[draw.A @ x > draw.b - ACTIVE] if draw.kind == "inequalities" else draw.A[:, is_free]
    gram = dense(rows.T @ rows if draw.kind in TALL else rows @ rows.T)
    sigma = np.zeros(len(x))
    sigma[is_free] = deviations(np.linalg.cholesky(gram), rows, draw.kind in TALL) if gram.size else 1.0
    return sigma


def looped(draw: Draw, solve: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    """Solves the cases one after another, from each one's b and x0."""
    points = [solve(b, x0) for b, x0 in draw.each_case()]
    if draw.cases > 1:
        return np.column_stack(points), None
    return points[0], active_deviations(draw, points[0]) if draw.has_statistics else None


def cholesky(draw: Draw) -> Job | None:
    def job(_: float) -> tuple[Any, Any]:
        factor = scipy.linalg.cho_factor(dense(normal_matrix(draw)), lower=True, check_finite=False)
        x = by_normal_equations(draw, lambda rhs: scipy.linalg.cho_solve(factor, rhs, check_finite=False))
        return x, deviations(factor[0], draw.A, draw.kind in TALL) if draw.has_statistics else None

    return job if is_plain(draw) and min(draw.A.shape) <= MOST_DENSE_ORDER else None


def cholmod(draw: Draw) -> Job | None:
    if not (is_plain(draw) and sp.issparse(draw.A)) or draw.has_statistics:
        return None
    import cvxopt
    import cvxopt.cholmod

    lower = sp.tril(normal_matrix(draw), format="coo")
    gram = cvxopt.spmatrix(lower.data, lower.row.astype(int), lower.col.astype(int), lower.shape)

    def solve(rhs: Any) -> Any:
        columns = cvxopt.matrix(rhs)
        cvxopt.cholmod.linsolve(gram, columns)
        return np.asarray(columns).reshape(rhs.shape)

    def job(_: float) -> tuple[Any, Any]:
        # The product counts, but not its conversion to cvxopt's type.
        normal_matrix(draw)
        return by_normal_equations(draw, solve), None

    return job


def lsmr(draw: Draw) -> Job | None:
    def job(tolerance: float) -> tuple[Any, Any]:
        settings = {"damp": float(draw.kind == "ridge"), "atol": tolerance, "btol": tolerance, "maxiter": 10_000}
        return looped(draw, lambda b, x0: x0 + scipy.sparse.linalg.lsmr(draw.A, b - draw.A @ x0, **settings)[0])

    return job if is_plain(draw) and not draw.has_statistics else None


def nnls(draw: Draw) -> Job | None:
    if draw.kind != "non-negative fit" or draw.A.shape[1] > MOST_DENSE_ORDER:
        return None
    A = dense(draw.A)
    return lambda _: looped(draw, lambda b, _: scipy.optimize.nnls(A, b)[0])


def lbfgsb(draw: Draw) -> Job | None:
    if draw.kind not in FITS or draw.bounds is None:
        return None
    A, bounds = draw.A, scipy.optimize.Bounds(*draw.bounds)

    def misfit(x: Any, b: Any) -> tuple[float, Any]:
        residual = A @ x - b
        return residual @ residual / 2, A.T @ residual

    def job(tolerance: float) -> tuple[Any, Any]:
        settings = {
            "method": "L-BFGS-B",
            "jac": True,
            "bounds": bounds,
            "options": {"ftol": 0, "gtol": 1e3 * tolerance},
        }
        return looped(draw, lambda b, x0: scipy.optimize.minimize(misfit, x0, (b,), **settings).x)

    return job


def sides(draw: Draw) -> tuple[Any, Any, Any, Any]:
    """The lower and upper bounds, and the sides of the rows that are constraints."""
    lower, upper = (np.full(draw.A.shape[1], bound) for bound in draw.bounds or (-np.inf, np.inf))
    at_most = np.zeros(0) if draw.kind in FITS else draw.b
    return lower, upper, np.full(len(at_most), -np.inf) if draw.kind == "inequalities" else at_most, at_most


def daqp(draw: Draw) -> Job | None:
    n = draw.A.shape[1]
    if is_plain(draw) or n > MOST_DENSE_ORDER:
        return None
    import daqp

    equality = 5
    is_fit, identity = draw.kind in FITS, np.identity(n)
    rows = np.zeros((0, n)) if is_fit else dense(draw.A)
    lower, upper, at_least, at_most = sides(draw)
    if draw.bounds:
        at_least, at_most = np.r_[lower, at_least], np.r_[upper, at_most]
    senses = np.where(at_least == at_most, equality, 0).astype(np.intc)

    def job(_: float) -> tuple[Any, Any]:
        H = dense(normal_matrix(draw)) if is_fit else identity
        return looped(
            draw, lambda b, x0: daqp.solve(H, -(draw.A.T @ b if is_fit else x0), rows, at_most, at_least, senses)[0]
        )

    return job


def piqp(draw: Draw) -> Job | None:
    if is_plain(draw):
        return None
    import piqp

    n, is_fit = draw.A.shape[1], draw.kind in FITS
    is_dense = not sp.issparse(draw.A) and (is_fit or draw.kind == "inequalities")
    form = np.asfortranarray if is_dense else sp.csc_matrix
    identity = form(np.identity(n) if is_dense else sp.identity(n))
    lower, upper, at_least, at_most = sides(draw)
    constraints = {"x_l": lower, "x_u": upper}
    if draw.kind == "inequalities":
        constraints |= {"G": form(draw.A), "h_l": at_least, "h_u": at_most}
    elif not is_fit:
        constraints |= {"A": form(draw.A), "b": draw.b}

    def job(tolerance: float) -> tuple[Any, Any]:
        solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.setup(form(normal_matrix(draw)) if is_fit else identity, np.zeros(n), **constraints)

        def solve(b: Any, x0: Any) -> Any:
            solver.update(c=-(draw.A.T @ b if is_fit else x0))
            solver.solve()
            return np.array(solver.result.x)

        return looped(draw, solve)

    return job


DIRECT = [0.0]
LOOSEST_FIRST = [10.0**-digits for digits in range(6, 14)]
# Each with the tolerances to try. The ones that are seldom slow come first, so that they limit the others' trials.
PEERS: dict[str, tuple[Callable[[Draw], Job | None], list[float]]] = {
    "LSMR": (lsmr, LOOSEST_FIRST),
    "Cholesky": (cholesky, DIRECT),
    "CHOLMOD": (cholmod, DIRECT),
    "L-BFGS-B": (lbfgsb, LOOSEST_FIRST),
    "PIQP": (piqp, LOOSEST_FIRST),
    "DAQP": (daqp, DIRECT),
    "nnls": (nnls, DIRECT),
}
