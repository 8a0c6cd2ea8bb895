"""What a solve returns or raises."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _labels, _native
from ._cases import Layout
from ._convert import Array
from ._labels import Labels
from ._limits import Multipliers
from ._records import Whole
from ._statistics import CaseStatistics, Statistics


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
    """The nominal count: one projection onto each block or set in every sweep."""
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
    columns: Sequence["Result"] = ()
    """For several cases, the result of each, which is made when it is asked for."""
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
    """With bounds, inequalities or ``multipliers=True``. If there is no solution, they prove it."""
    inconsistent_inequalities: tuple[int, ...] = ()
    """Like `inconsistent_rows`, the inequalities that weigh most in that proof."""
    inconsistent_bounds: tuple[int, ...] = ()
    """Likewise the unknowns whose bounds or fixed values do."""
    rank: int | None = None
    """The number of independent equations; None if the run did not find it. See `certify`."""
    warnings: tuple[Doubt, ...] = ()
    """Doubts that neither `status` nor `error_estimate` expresses. For several points, each kind once."""
    inconsistent_sets: tuple[int, ...] = ()
    """Like `inconsistent_rows`, the convex sets, by their places in the list."""
    case_statistics: CaseStatistics | None = None
    """With ``statistics=True`` and several cases."""
    layout: Layout = Layout()  # noqa: RUF009 (it is frozen)
    """How the cases lie in `x`."""
    routes: tuple[str, ...] = ()
    """For each strategy in `plan`, the route that ran it."""
    evaluations: int | None = None
    """How often a block or set was really projected onto. None only in a result that an earlier release pickled."""
    undetermined_gaps: Any = None
    """If the rules leave some gaps open, booleans shaped like `x` that mark those. The frames have NaN there."""

    @property
    def statuses(self) -> Any:
        """Each case's status, in an array with the cases' axes."""
        if hasattr(self.columns, "statuses"):
            return self.columns.statuses().reshape(self.layout.shape)
        statuses = np.array([each.status for each in self.columns or [self]], object)
        return statuses.reshape(self.layout.shape or -1)

    @property
    def is_trustworthy(self) -> bool:
        """Whether every case converged, with no warning. This speaks of the solve, and not of the χ² test."""
        return self.status == "converged" and not self.warnings and not self.__dict__.get("_is_ill_conditioned")

    def faults(self) -> Any:
        """The meters that read wrongly for a while, by their evidence over cases in time order, as a DataFrame.

        Each has its period, its score as a standard normal value, and its bias in its own units and in sigmas. Sound
        meters give an empty frame 99 times in 100. This needs ``statistics=True`` and pandas, and solves the cases
        again, so the arguments must not have been changed.
        """
        import pandas

        if self.case_statistics is None or not hasattr(self.columns, "faults"):
            raise ValueError("faults need several cases and statistics=True, in a result that was not pickled")
        meter, case = (range(self.x.size) if each is None else each for each in (self.labels, self.column_labels))
        texts, names = _labels.levels(self.column_labels)
        is_in_order = _native.are_in_time_order((texts, names or [str(getattr(self.column_labels, "name", "") or "")]))
        if not is_in_order:
            _labels.warn("the cases' labels are no times in order, so no lasting fault was looked for")
        rows = [
            (meter[j], case[first], case[last], last + 1 - first, *figures, tuple(meter[k] for k in alike))
            for (j, first, last), figures, alike in (self.columns.faults() if is_in_order else [])
        ]
        columns = ["meter", "first", "last", "cases", "score", "bias", "bias_in_sigmas", "alike"]
        return pandas.DataFrame(rows, columns=columns).set_index("meter")

    def _axes(self) -> list[Labels | None]:
        axes = list(self.layout.labels) or [self.column_labels] * (self.x.ndim - 1)
        axes.insert(self.layout.axis, self.labels)
        return axes

    def _shown(self, values: Array | None) -> Array:
        if values is not None or self.undetermined_gaps is None:
            return np.array(self.x if values is None else values)
        return np.where(self.undetermined_gaps, np.nan, self.x)

    def to_pandas(self, values: Array | None = None) -> Any:
        """A copy of `x`, or of `values` that are shaped like it, as a labelled Series or DataFrame.

        If `x0` was a pandas frame of records or a long one, this is that frame with its other columns as they were.
        """
        import pandas

        if isinstance(kind := self.layout.kind, Whole) and kind.library == "pandas":
            return kind.build(self._shown(values), self._axes())
        if self.x.ndim > 2:
            raise ValueError(f"x has shape {self.x.shape}, but a DataFrame has two dimensions; use to_frame()")
        return (pandas.Series if self.x.ndim == 1 else pandas.DataFrame)(self._shown(values), *self._axes())

    def to_frame(self, values: Array | None = None) -> Any:
        """Like `to_pandas`, but in the kind of frame that `x0` was: polars, xarray, or any that narwhals knows."""
        if self.layout.kind is None or self.layout.kind.library == "pandas":
            return self.to_pandas(values)
        return self.layout.kind.build(self._shown(values), self._axes())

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


class TooLargeError(MemoryError, ValueError):
    """A factor would exceed the memory budget, which is cut where the system has less."""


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
