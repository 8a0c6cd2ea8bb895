"""Solving once."""

from typing import Any

from numpy.typing import ArrayLike

from . import _convert, _native
from ._convert import MatrixLike
from ._mps import Model
from ._operator import LinearOperator
from ._problem import Problem
from ._result import Callback, Result, checked, native_callback


def project(
    A: MatrixLike | LinearOperator | Model | None = None,
    b: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    method: str = "auto",
    blocks: int | None = None,
    memory: int | None = None,
    tol: float = 1e-12,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    least_squares: bool = False,
    callback: Callback | None = None,
    weights: ArrayLike | None = None,
    sigma: ArrayLike | str | None = None,
    covariance: MatrixLike | None = None,
    b_sigma: ArrayLike | None = None,
    statistics: bool = False,
    bounds: Any = None,
    inequalities: Any = None,
    rank_tol: float | None = None,
    certify: bool = False,
) -> Result:
    """Find the solution of ``A x = b`` nearest to `x0`.

    pandas objects are matched by label: `b` to the rows of `A`, `x0` to its columns, and their
    standard deviations likewise.

    Args:
        A: A dense array, a DataFrame or any SciPy sparse matrix. Contiguous float64 is not copied.
            Or a `LinearOperator` with `matvec` and `rmatvec`; a large one is solved matrix-free.
            None for no equations, or a `Model` from `read_mps`; then there is no `b`.
        b: Of shape (m,) or (m, 1); or (m, k) for k right-hand sides, which share one factor.
        x0: Of shape (n,) or (n, 1), or (n, k) for a point for each right-hand side. By default
            it is 0, which gives the shortest solution.
        method: "auto" needs no tuning. "pcrm", "crm", "fspm" and "cimmino" are the paper's.
        blocks: How many blocks to split the rows into, in order.
        memory: How many earlier directions P-CRM keeps; 0 is the paper's method.
        tol: The largest relative residual that counts as converged.
        max_iter: The most sweeps.
        time_limit: The most seconds. A factorization that has begun is finished first.
        threads: The most threads; by default one per core.
        least_squares: Return ``x0 + pinv(A) @ (b - A @ x0)``, even if there is no solution.
        callback: Called with a `Progress` after each sweep. Returning True stops the solve.
        weights: For "fspm": the point's weight, then one for each block.
        sigma: The standard deviations of `x0`, one for all, or a share of each reading such as "2%".
            Then ``sum(((x - x0) / sigma) ** 2)`` is minimized. 0 keeps a value, and inf marks an
            unmeasured one, whose reading may be NaN or None.
        covariance: The full covariance of `x0` in place of `sigma`: dense or sparse, perhaps singular.
        b_sigma: The standard deviations of `b`; 0 is an exact equation. With `least_squares`, the
            rows are weighted by ``1 / b_sigma``.
        statistics: Fill in the result's `Statistics`: standard deviations, z-scores and the χ² test.
        bounds: ``(lower, upper)`` or SciPy's `Bounds`. Each is one number for all or one for each
            unknown, and may be infinite or None. The result gains `Multipliers`.
        inequalities: ``(G, at_least, at_most)`` or SciPy's `LinearConstraint`, for
            ``at_least <= G @ x <= at_most``, with sides as for `bounds`.
        rank_tol: Treat singular values below this share of the largest as zero, like the `rcond` of
            ``lstsq``. They are those of `A` with its rows and columns scaled alike.
        certify: Pay for a factor if need be, so that the result's `rank` is known and its
            `error_estimate` covers every direction.

    Returns:
        A converged `Result`, whose `x` is an array of shape (n,), or (n, k) for k > 1 right-hand
        sides, in the order of the columns of `A`. Its `to_pandas()` adds the labels.

    Raises:
        InconsistentError: If there is no solution.
        NotConvergedError: If a limit, the callback or rounding ends the solve first.
        ValueError, TypeError: For bad input.

    Warns:
        IllConditionedWarning: If `error_estimate` is large, and for each of the result's `warnings`.
    """
    settings = _convert.options(
        method=method, blocks=blocks, memory=memory, tol=tol, max_iter=max_iter, time_limit=time_limit,
        threads=threads, least_squares=least_squares, weights=weights, statistics=statistics, rank_tol=rank_tol,
        certify=certify,
    )  # fmt: skip
    problem = Problem(A, b, x0, sigma, covariance, b_sigma, bounds, inequalities)
    watcher = native_callback(callback)
    if problem.sides is None:
        x, reports = _native.project(problem, problem.x0, settings, watcher)
    else:
        x, reports = _native.project_sides(problem, problem.sides, problem.x0, settings, watcher)
    return checked(x, reports, problem.known_axes)
