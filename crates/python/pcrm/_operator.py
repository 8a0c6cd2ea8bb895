"""A matrix that is known only by its products."""

import operator
import weakref
from typing import Any, Protocol

from ._align import Axis
from ._convert import Array, real_array

_NO_TRANSPOSE = "A has no rmatvec, but the nearest solution is found from products with the transpose of A"


class LinearOperator(Protocol):
    """SciPy's `LinearOperator`, or anything else with these three."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def matvec(self, x: Array, /) -> Any: ...
    def rmatvec(self, y: Array, /) -> Any: ...


def is_operator(value: object) -> bool:
    return callable(getattr(value, "matvec", None))


class Products:
    """The user's operator, with its results checked. `operator.rs` reads the attributes."""

    def __init__(self, given: Any, rows: Axis, columns: Axis) -> None:
        if not callable(getattr(given, "rmatvec", None)):
            raise TypeError(_NO_TRANSPOSE)
        shape: Any = getattr(given, "shape", None)
        try:
            height, width = map(operator.index, shape)
        except (TypeError, ValueError):
            height = width = -1
        if min(height, width) < 0:
            raise ValueError(f"the shape of A must be a pair of sizes, not {shape!r}")
        rows.fit(height, "A", "rows")
        columns.fit(width, "A", "columns")
        self._given, self.shape = given, (height, width)
        # The collector cannot see what the native side holds, so that must not keep the operator alive.
        weak = weakref.proxy(self)
        self.matvec, self.rmatvec = (lambda x: weak._apply(x)), (lambda y: weak._apply_transpose(y))

    def _apply(self, x: Array) -> Array:
        return self._checked(self._given.matvec(x), "matvec", self.shape[0])

    def _apply_transpose(self, y: Array) -> Array:
        try:
            image = self._given.rmatvec(y)
        except NotImplementedError as error:
            raise TypeError(_NO_TRANSPOSE) from error
        return self._checked(image, "rmatvec", self.shape[1])

    def _checked(self, image: Any, function: str, size: int) -> Array:
        array = real_array(image, f"the result of A.{function}")
        if array.shape not in ((size,), (size, 1), (1, size)):
            raise ValueError(f"A.{function} returned shape {array.shape}, but A of shape {self.shape} needs ({size},)")
        return array.reshape(size)
