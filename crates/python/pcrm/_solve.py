"""Solving once."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _convert, _native, _options, _verdict
from ._cases import Cases
from ._convert import Array, MatrixLike
from ._model import Model
from ._operator import LinearOperator
from ._problem import Problem
from ._result import Callback, InconsistentError, Result, native_callback


@_options.taking(Problem.__init__, _options.options)
def project(
    A: MatrixLike | LinearOperator | Model | None = None,
    b: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    *,
    axis: int | None = None,
    callback: Callback | None = None,
    **keywords: Any,
) -> Result:
    """Find the solution of ``A x = b`` nearest to `x0`.

    pandas objects are matched by label: `b` to the rows of `A`, `x0` to its columns, and their
    standard deviations likewise.

    Args:
        A: A dense array, a DataFrame or any SciPy sparse matrix. Contiguous float64 is not copied.
            Or a `LinearOperator` with `matvec` and `rmatvec`; a large one is solved matrix-free.
            None for no equations, or a `Model`; then there is no `b`.
        b: Of shape (m,) or (m, 1); or (m, k) for k right-hand sides, which share one factor.
        x0: One point, or an array, a frame or a long table of many cases. By default it is 0, which gives the
            shortest solution. `b`, `sigma`, `b_sigma`, the bounds and the sides are each one for all cases, or
            have the cases' axes as `x0` has.
        axis: The axis of `x0` along which the unknowns lie. By default it is 0, or the one with their labels.
        missing: "unmeasured" takes a NaN reading as unmeasured in its own case.
        fixed: The values that equal `x0` in the answer: booleans, labels, a mapping from labels to booleans,
            or a table of booleans that is shaped like the cases.
        sets: Convex sets that x must lie in, as `project_onto_sets` takes them.
        distance: "euclidean", "entropy" for raking, or "chi-square" for linear calibration.
        multipliers: Fill in the result's `Multipliers` without bounds or inequalities too.
        method: "auto" needs no tuning. "pcrm", "crm", "fspm" and "cimmino" are the paper's, and
            "alternating", "douglas-rachford", "product-crm", "centralized-crm" and "dykstra" their rivals.
        blocks: How many blocks to split the rows into, in order.
        memory: How many earlier directions P-CRM keeps; 0 is the paper's method.
        tol: The largest relative residual that counts as converged.
        max_iter: The most sweeps.
        time_limit: The most seconds. A factorization that has begun is finished first.
        threads: The most threads; by default one per core.
        least_squares: Find the best fit within the other constraints, and of those the nearest to `x0`.
        callback: Called with a `Progress` after each sweep. Returning True stops the solve.
        weights: Only for "fspm": the point's weight, then one for each block. To weigh values, use `sigma`.
        sigma: The standard deviations of `x0`, one for all, or a share of each reading such as "2%".
            Then ``sum(((x - x0) / sigma) ** 2)`` is minimized. 0 keeps a value, and inf marks an
            unmeasured one, whose reading may be NaN or None.
        covariance: The full covariance of `x0` in place of `sigma`: dense, sparse or a
            `FactorCovariance`, and perhaps singular.
        b_sigma: The standard deviations of `b`; 0 is an exact equation. With `least_squares`, the
            rows are weighted by ``1 / b_sigma``.
        statistics: Fill in the result's `Statistics`: standard deviations, z-scores and the χ² test.
        bounds: ``(lower, upper)``, SciPy's `Bounds`, or a pair for each unknown. A side is one number
            for all or one for each unknown, and may be infinite or None.
        inequalities: ``(G, at_least, at_most)`` or SciPy's `LinearConstraint`, for
            ``at_least <= G @ x <= at_most``, with sides as for `bounds`.
        rank_tol: Treat singular values below this share of the largest as zero, like the `rcond` of
            ``lstsq``. They are those of `A` with its rows and columns scaled alike.
        certify: Pay for a factor if need be, so that the result's `rank` is known and its
            `error_estimate` covers every direction.
        must_converge: If False, a run that a limit, the callback or rounding ends returns its best point.
            Its `status` then says why it ended.

    Returns:
        A converged `Result`, whose `x` has the shape of `x0` or of the cases, in the order of the
        columns of `A`. Its `to_pandas()` adds the labels.

    Raises:
        InconsistentError: If there is no solution.
        NotConvergedError: If a limit, the callback or rounding ends the solve first.
        ValueError, TypeError: For bad input.
        MemoryError: If the system has too little memory.

    Warns:
        IllConditionedWarning: If `error_estimate` is large, and for each of the result's `warnings`.
    """
    given = _options.split(keywords) if keywords else {}
    settings = _options.options(**given) if given else _options.DEFAULTS
    if x0 is None and keywords and (distance := keywords.get("distance")) in ("entropy", "chi-square"):
        raise ValueError(f"the {distance} distance scales x0, so it needs one; give the starting values as x0=")
    watcher = native_callback(callback)
    if axis is None and (solved := _native.project_plain(A, b, x0, keywords, settings, watcher)):
        return _verdict.checked(*solved, None)
    problem = Problem(A, b, x0, axis, **keywords)
    if problem.calls_python:
        settings = _options.options(**given | _options.ONE_THREAD)

    def solve(cases: Cases, results: Array) -> _native.CaseReports:
        return _native.project_cases(problem, cases, results, settings, watcher)

    try:
        if problem.cases.are_many or problem.cases.has_own_parts:
            return _verdict.of_cases(problem.cases, problem.axes, solve, problem.unread)
        x, report = _native.project(problem, problem.x0, settings, watcher)
        if problem.unread is not None:
            x[problem.unread.reshape(-1)] = np.nan
        return _verdict.checked(x, report, problem.axes, layout=problem.cases.layout)
    except InconsistentError as error:
        if (cause := problem.conflict or _share_of_zero(problem, error.result)) is not None:
            error.args = (f"{error}. {cause[0].upper()}{cause[1:]}",)
        raise


def _share_of_zero(problem: Problem, result: Result) -> str | None:
    """A likely cause of a case without a solution, which is easy to overlook."""
    cases, columns = problem.cases, problem.axes.columns
    if cases.is_relative is None:
        return None
    is_zero = (cases.points[:, result.statuses.reshape(-1) == "inconsistent"] == 0).any(axis=1) & cases.is_relative
    for index in np.argwhere(is_zero if columns.unused is None else is_zero & ~columns.unused)[:1]:
        where = _convert.place(index, [columns.labels])
        return f"the reading {where} is 0, and a percentage of zero is a sigma of 0, which fixes it"
    return None
