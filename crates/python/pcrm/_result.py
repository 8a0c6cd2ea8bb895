"""What a solve returns or raises."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from . import _convert, _labels, _limits
from ._convert import Array
from ._labels import Labels
from ._limits import Multipliers
from ._native import Report
from ._problem import Axes
from ._statistics import Statistics

_SEVERITY = {"converged": 0, "inconsistent": 2, "interrupted": 3}


@dataclass(frozen=True)
class Doubt:
    """One of a result's `warnings`: something to know before acting on it."""

    name: str
    """Such as dropped-direction or rounded-entries. Names are stable; messages may be reworded."""
    message: str
    rank_tol: float | None = None
    """The `rank_tol` that it suggests, if any."""

    def __str__(self) -> str:
        return self.message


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
    """‖x − x0‖, in the weighted norm if there are weights."""
    error_estimate: float | None
    """Of the error in x relative to max(‖x‖, ‖x0‖); None if the run gave no basis for one."""
    history: Array
    """The residual after each sweep."""
    plan: tuple[str, ...]
    """The strategies that were used, in order."""
    inconsistent_rows: tuple[int, ...]
    """If there is no solution, the rows or sets most involved, from 0 and worst first."""
    # From here on every field has a plain default, which also fills it in a result pickled by an earlier release.
    columns: tuple["Result", ...] = ()
    """For several points or right-hand sides, the result of each."""
    labels: Labels | None = None
    """The unknowns' labels in the order of `x`, if a pandas object gave them."""
    row_labels: Labels | None = None
    """Likewise the equations' labels, in the order of A's rows."""
    column_labels: Labels | None = None
    """Likewise the labels of several points or right-hand sides, in the order of `columns`."""
    gap: float | None = None
    """If convex sets do not meet, every point is at least half this far from one of them. For two, their distance."""
    statistics: Statistics | None = None
    """With ``statistics=True``. For several points, those with the lowest p-value; `columns` has them all."""
    multipliers: Multipliers | None = None
    """With bounds or inequalities. If there is no solution, they prove it."""
    inconsistent_inequalities: tuple[int, ...] = ()
    """Like `inconsistent_rows`, the inequalities that weigh most in that proof."""
    inconsistent_bounds: tuple[int, ...] = ()
    """Likewise the unknowns whose bounds or fixed values do."""
    rank: int | None = None
    """The number of independent equations; None if the run did not find it. See `certify`."""
    warnings: tuple[Doubt, ...] = ()
    """Doubts that neither `status` nor `error_estimate` expresses. For several points, each kind once."""

    def to_pandas(self) -> Any:
        """A copy of `x` as a labelled Series, or as a DataFrame if it has columns. This needs pandas."""
        import pandas

        if self.x.ndim == 1:
            return pandas.Series(self.x, index=self.labels, copy=True)
        return pandas.DataFrame(self.x, index=self.labels, columns=self.column_labels, copy=True)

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


def _single(x: Array, report: Report, axes: Axes | None) -> Result:
    fields = report.fields(x)
    if axes is not None:
        fields["labels"], fields["row_labels"] = axes.columns.labels, axes.rows.labels
    if "warnings" in fields:
        fields["warnings"] = tuple(Doubt(*in_order) for in_order in fields["warnings"])
    if "multipliers" in fields:
        labels = [] if axes is None else [axes.rows.labels, axes.inequalities.labels, axes.columns.labels]
        fields["multipliers"] = Multipliers(*fields["multipliers"], *labels)
    if "statistics" in fields:
        in_order: list[Any] = [*fields["statistics"], fields.get("labels")]
        fields["statistics"] = Statistics(*in_order)
    # As unpickling does. A frozen dataclass's own constructor takes a tenth of a small solve's time.
    result = object.__new__(Result)
    object.__setattr__(result, "__dict__", fields)
    return result


def _worst(results: Sequence[Result]) -> int:
    return max(range(len(results)), key=lambda j: (_SEVERITY.get(results[j].status, 1), results[j].residual))


def _side_by_side(each: Sequence[Multipliers]) -> Multipliers | None:
    if not each:
        return None
    kinds = ("equations", "inequalities", "bounds")
    return replace(each[0], **{kind: np.stack([getattr(one, kind) for one in each], axis=1) for kind in kinds})


def _combined(x: Array, reports: Sequence[Report], axes: Axes | None) -> Result:
    results = tuple(map(_single, x.T, reports, repeat(axes)))
    estimates = [result.error_estimate for result in results if result.error_estimate is not None]
    statistics = [result.statistics for result in results if result.statistics is not None]
    ranks = [result.rank for result in results if result.rank is not None]
    doubts = {doubt.name: doubt for result in results for doubt in result.warnings}
    return replace(
        results[_worst(results)],
        x=x,
        iterations=sum(result.iterations for result in results),
        projections=sum(result.projections for result in results),
        residual=max(result.residual for result in results),
        distance=max(result.distance for result in results),
        error_estimate=max(estimates, default=None),
        statistics=min(statistics, key=lambda each: each.p_value, default=None),
        multipliers=_side_by_side([result.multipliers for result in results if result.multipliers is not None]),
        rank=min(ranks) if len(ranks) == len(results) else None,
        warnings=tuple(doubts.values()),
        columns=results,
        column_labels=None if axes is None else axes.cases.labels,
    )


def _failure(result: Result, reports: Sequence[Report]) -> SolveError:
    worst, which = 0, ""
    if len(result.columns) > 1:
        worst = _worst(result.columns)
        which = f" for column {_convert.place([worst], [result.column_labels])}"
    if result.status != "inconsistent":
        return NotConvergedError(
            f"{result.status}{which}: the residual is {result.residual:.1e} after {result.iterations} sweeps; "
            "the best point is in this exception's result.x",
            result,
        )
    if (proof := result.multipliers) is not None:
        kinds = [
            ("the equations", result.inconsistent_rows, proof.equation_labels),
            ("the inequalities", result.inconsistent_inequalities, proof.inequality_labels),
            ("the bounds or fixed values of", result.inconsistent_bounds, proof.labels),
        ]
        return InconsistentError(
            f"no point satisfies all the constraints{which}; the conflict lies mainly in {_limits.conflict(kinds)}; "
            "the proof is in this exception's result.multipliers",
            result,
        )
    if result.gap is not None:
        return InconsistentError(
            f"there is no common point: sets {list(result.inconsistent_rows)} leave a gap of {result.gap:.3g}; "
            "the point that is least far from all the sets is in this exception's result.x",
            result,
        )
    rounding = " (as data rounded to six digits would)" if reports[worst].is_rounding_sized else ""
    rows = list(result.inconsistent_rows)
    where = f"or sets {rows}" if result.row_labels is None else _labels.listed(result.row_labels[rows])
    return InconsistentError(
        f"there is no common solution{which}: the best fit leaves a residual of {result.residual:.1e}{rounding}, "
        f"mostly in rows {where}; pass least_squares=True, or a larger tol",
        result,
    )


def checked(x: Array, reports: Sequence[Report], axes: Axes | None, *, is_one_point: bool = False) -> Result:
    """The result, if every point converged. Call it from the public function, so that warnings name its caller."""
    if x.ndim == 1:
        result = _single(x, reports[0], axes)
    elif is_one_point:
        result = replace(_single(x, reports[0], axes), column_labels=None if axes is None else axes.cases.labels)
    else:
        result = _combined(x, reports, axes)
    for report in reports:
        if not report.is_sound:
            if result.status != "converged":
                error = _failure(result, reports)
                error.args = (". Also, ".join(map(str, (error, *result.warnings))),)
                raise error
            _warn(result, reports)
            break
    return result


def _warn(result: Result, reports: Sequence[Report]) -> None:
    """Says why some of these converged solves are not sound."""
    if any(report.ill_conditioned for report in reports):
        message = "the equations are ill-conditioned, so x is less accurate than its residual; see error_estimate"
        warnings.warn(message, IllConditionedWarning, stacklevel=4)
    for doubt in result.warnings:
        warnings.warn(doubt.message, IllConditionedWarning, stacklevel=4)
