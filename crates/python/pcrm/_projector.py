"""Solving many times with one matrix."""

from typing import Any

from numpy.typing import ArrayLike

from . import _convert, _native
from ._convert import Array, MatrixLike
from ._result import Callback, Result, checked, native_callback


class Projector:
    """Factors `A` once, and then projects any number of points onto the solutions of ``A x = b``.

    It keeps its own copy of `A` and `b`, can be shared by threads, and can be pickled, which
    factors again. The options are those of `project`; the limits apply to each call.
    """

    def __init__(
        self,
        A: MatrixLike,
        b: ArrayLike,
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
    ) -> None:
        self._options: dict[str, Any] = {
            "method": method, "blocks": blocks, "memory": memory, "tol": tol, "max_iter": max_iter,
            "time_limit": time_limit, "threads": threads, "least_squares": least_squares,
            "weights": None if weights is None else _convert.vector(weights, "weights").copy(),
        }  # fmt: skip
        a, self._shape = _convert.matrix(A)
        self._b = _convert.right_hand_side(b, self._shape).copy()
        self._native = _native.Projector(a, self._b, _convert.options(**self._options))
        # Only for pickling. A dense matrix is read back from the native copy instead.
        self._sparse = A.tocsr().copy() if hasattr(A, "tocsr") else None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return self._shape

    def with_rhs(self, b: ArrayLike) -> "Projector":
        """A projector for another `b`, which shares this one's matrix and factors."""
        other = object.__new__(type(self))
        rhs = _convert.right_hand_side(b, self._shape).copy()
        other.__dict__.update(self.__dict__, _b=rhs, _native=self._native.with_rhs(rhs))
        return other

    def project(self, x0: ArrayLike, *, callback: Callback | None = None) -> Result:
        """Project one point of shape (n,), or each column of an (n, k) array. Raises like `project`."""
        return checked(*self._solve(_convert.real_array(x0, "x0"), callback))

    def __call__(self, x0: ArrayLike) -> Array:
        """Like `project`, but return just the array."""
        x, reports = self._solve(_convert.real_array(x0, "x0"), None)
        for report in reports:
            if report.status != "converged" or report.ill_conditioned:
                return checked(x, reports).x
        return x

    def _solve(self, points: Array, callback: Callback | None) -> tuple[Array, list[_native.Report]]:
        if points.ndim == 1:
            x, report = self._native.project(points, native_callback(callback))
            return x, [report]
        if points.ndim != 2 or points.shape[1] == 0:
            raise ValueError(f"x0 must have shape (n,), or (n, k) for k ≥ 1 points, not {points.shape}")
        return self._native.project_columns(points, native_callback(callback))

    def __reduce__(self) -> tuple[Any, ...]:
        a = self._native.entries().reshape(self._shape) if self._sparse is None else self._sparse
        return _rebuilt, (a, self._b, self._options)

    def __repr__(self) -> str:
        return f"Projector(shape={self._shape}, method={self._options['method']!r})"


def _rebuilt(a: MatrixLike, b: Array, options: dict[str, Any]) -> Projector:
    return Projector(a, b, **options)
