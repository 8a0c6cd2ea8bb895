"""Solving many times with one matrix."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _convert, _native
from ._convert import Array, MatrixLike
from ._mps import Model
from ._operator import LinearOperator, is_operator
from ._problem import Axes, Problem
from ._result import Callback, Result, checked, native_callback


class Projector:
    """Factors `A` once, and then projects any number of points onto the solutions of ``A x = b``.

    It keeps its own copy of `A` and `b`, can be shared by threads, and can be pickled, which
    factors again. The arguments are those of `project`; the limits apply to each call. With bounds or
    inequalities, each solve starts from the active set of the last. A `LinearOperator` is not
    copied, so it must not change, and pickling needs it to be picklable.
    """

    def __init__(
        self,
        A: MatrixLike | LinearOperator | Model | None = None,
        b: ArrayLike | None = None,
        *,
        method: str = "auto",
        blocks: int | None = None,
        memory: int | None = None,
        tol: float = 1e-12,
        max_iter: int | None = None,
        time_limit: float | None = None,
        threads: int | None = None,
        least_squares: bool = False,
        weights: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        covariance: MatrixLike | None = None,
        b_sigma: ArrayLike | None = None,
        statistics: bool = False,
        bounds: Any = None,
        inequalities: Any = None,
        rank_tol: float | None = None,
        certify: bool = False,
    ) -> None:
        self._options: dict[str, Any] = {
            "method": method, "blocks": blocks, "memory": memory, "tol": tol, "max_iter": max_iter,
            "time_limit": time_limit, "threads": threads, "least_squares": least_squares,
            "weights": None if weights is None else _convert.vector(weights, "weights").copy(),
            "statistics": statistics, "rank_tol": rank_tol, "certify": certify,
        }  # fmt: skip
        problem = Problem(A, b, None, sigma, covariance, b_sigma, bounds, inequalities)
        self._axes, self._b, self._sides = problem.axes, problem.b.copy(), problem.sides
        self._native = _native.Projector(problem, _convert.options(**self._options))
        # Only for pickling. A dense matrix is read back from the native copy instead.
        given = A.A if isinstance(A, Model) else A
        self._a: Any = None
        if is_operator(given):
            self._a = given
        elif _convert.is_sparse(given):
            self._a = given.tocsr().copy()
        self._weights = {} if problem.weights is None else problem.weights.arguments()
        self._limits = {} if problem.limits is None else problem.limits.arguments()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return len(self._b), self._axes.columns.size or 0

    def with_rhs(self, b: ArrayLike) -> "Projector":
        """A projector for another `b`, or for each of its columns, which shares this one's matrix and factors."""
        other, axes = object.__new__(type(self)), Axes(self._axes.rows.copy(), self._axes.columns)
        axes.inequalities = self._axes.inequalities
        first, sides = axes.right_hand_sides(b)
        native = self._native.with_rhs(first)
        other.__dict__.update(self.__dict__, _axes=axes, _b=first.copy(), _sides=sides, _native=native)
        return other

    def project(self, x0: ArrayLike, *, callback: Callback | None = None) -> Result:
        """Project one point of shape (n,), or each column of an (n, k) array. Raises like `project`.

        If `b` has k columns, one point is projected for each of them, or k points each for its own.
        """
        return checked(*self._solve(x0, callback))

    def __call__(self, x0: ArrayLike) -> Array:
        """Like `project`, but return just the array, in the order of the columns of `A`."""
        x, reports, axes = self._solve(x0, None)
        for report in reports:
            if not report.is_sound:
                return checked(x, reports, axes).x
        return x

    def _solve(self, x0: ArrayLike, callback: Callback | None) -> tuple[Array, list[_native.Report], Axes]:
        # One call's labels and number of points must not bind the next.
        axes = self._axes if type(x0) is np.ndarray and x0.ndim == 1 else self._axes.copy()
        if self._sides is None:
            points = axes.columns.vectors(x0, "x0", axes.cases)
            project = self._native.project if points.ndim == 1 else self._native.project_columns
            x, reports = project(points, native_callback(callback))
        else:
            x, reports = self._native.project_sides(self._sides, axes.starts(x0), native_callback(callback))
        return x, reports, axes

    def __reduce__(self) -> tuple[Any, ...]:
        a = self._native.entries().reshape(self.shape) if self._a is None else self._a
        b = self._b if self._sides is None else self._sides.T
        namings = {name: axis.namings for name, axis in vars(self._axes).items() if axis.namings}
        return _rebuilt, (a, b, self._options | self._weights | self._limits, namings)

    def __repr__(self) -> str:
        return f"Projector(shape={self.shape}, method={self._options['method']!r})"


def _rebuilt(a: MatrixLike, b: Array, options: dict[str, Any], namings: dict[str, Any] | None = None) -> Projector:
    """Pickles call this by name, and those of earlier releases pass fewer arguments."""
    projector = Projector(a, b, **options)
    for name, known in (namings or {}).items():
        getattr(projector._axes, name).namings = known
    return projector
