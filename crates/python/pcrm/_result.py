"""What a solve returns or raises."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._convert import Array
from ._native import Report

_SEVERITY = {"converged": 0, "inconsistent": 2, "interrupted": 3}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A point and how it was found. For several points, counts are sums and the rest the worst."""

    x: Array
    """The nearest solution; in an exception's result, the best point found."""
    status: str
    """converged, inconsistent, iteration-limit, time-limit, stalled or interrupted."""
    iterations: int
    projections: int
    residual: float
    """‖D(Ax − b)‖ / max(‖x‖, ‖x0‖, ‖Db‖), where D scales each row to unit length."""
    distance: float
    """‖x − x0‖."""
    error_estimate: float | None
    """Of the error in x relative to max(‖x‖, ‖x0‖); None if the run gave no basis for one."""
    history: Array
    """The residual after each sweep."""
    plan: tuple[str, ...]
    """The strategies that were used, in order."""
    inconsistent_rows: tuple[int, ...]
    """If there is no solution, the rows or sets most involved, from 0 and worst first."""
    columns: tuple["Result", ...] = ()
    """For several points, the result of each."""

    def __repr__(self) -> str:
        error = "None" if self.error_estimate is None else f"{self.error_estimate:.0e}"
        x = np.array2string(self.x, threshold=8, precision=6, separator=", ", prefix="       x=")
        return (
            f"Result(status={self.status!r}, iterations={self.iterations}, residual={self.residual:.1e}, "
            f"error_estimate={error},\n       x={x})"
        )


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback is given after each sweep. `x` is its own copy."""

    iteration: int
    residual: float
    x: Array


Callback = Callable[[Progress], object]


class SolveError(RuntimeError):
    """A solve ended without a solution. `result` has the best point and the statistics."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


class InconsistentError(SolveError):
    """The equations have no common solution."""


class NotConvergedError(SolveError):
    """A limit, a callback or rounding ended the solve before it met the tolerance."""


class IllConditionedWarning(RuntimeWarning):
    """The residual is small, but the error in x may not be."""


def native_callback(callback: Callback | None) -> Callable[[int, float, Array], bool] | None:
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be callable, not a {type(callback).__name__}")

    def call(iteration: int, residual: float, x: Array) -> bool:
        answer = callback(Progress(iteration, residual, x))
        return answer is True or answer is np.True_

    return call


def _worst(reports: Sequence[Report]) -> Report:
    return max(reports, key=lambda report: (_SEVERITY.get(report.status, 1), report.figures()[2]))


def _single(x: Array, report: Report) -> Result:
    rows = tuple(report.inconsistency()[0])
    return Result(x, report.status, *report.figures(), np.array(report.history()), tuple(report.plan()), rows)


def _combined(x: Array, reports: Sequence[Report]) -> Result:
    columns = tuple(map(_single, x.T, reports))
    estimates = [column.error_estimate for column in columns if column.error_estimate is not None]
    return replace(
        _single(x, _worst(reports)),
        iterations=sum(column.iterations for column in columns),
        projections=sum(column.projections for column in columns),
        residual=max(column.residual for column in columns),
        distance=max(column.distance for column in columns),
        error_estimate=max(estimates, default=None),
        columns=columns,
    )


def checked(x: Array, reports: Sequence[Report]) -> Result:
    """The result, if every point converged."""
    result = _single(x, reports[0]) if x.ndim == 1 else _combined(x, reports)
    if result.status == "inconsistent":
        rounding = " (as data rounded to six digits would)" if _worst(reports).inconsistency()[1] else ""
        raise InconsistentError(
            f"there is no common solution: the best fit leaves a residual of {result.residual:.1e}{rounding}, "
            f"mostly in rows or sets {list(result.inconsistent_rows)}; pass least_squares=True, or a larger tol",
            result,
        )
    if result.status != "converged":
        raise NotConvergedError(
            f"{result.status}: the residual is {result.residual:.1e} after {result.iterations} sweeps; "
            "the best point is in this exception's result.x",
            result,
        )
    if any(report.ill_conditioned for report in reports):
        message = "the equations are ill-conditioned, so x is less accurate than its residual; see error_estimate"
        warnings.warn(message, IllConditionedWarning, stacklevel=3)
    return result
