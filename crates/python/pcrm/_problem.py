"""What to solve, as against how."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _align, _native
from ._align import Axis
from ._convert import Array


@dataclass
class Axes:
    """The sizes and labels of one problem."""

    rows: Axis = field(default_factory=Axis)
    """The equations."""
    columns: Axis = field(default_factory=Axis)
    """The unknowns."""
    cases: Axis = field(default_factory=Axis)
    """Several right-hand sides or points."""

    def copy(self) -> "Axes":
        return Axes(self.rows.copy(), self.columns.copy(), self.cases.copy())

    def right_hand_sides(self, b: Any) -> tuple[Array, Array | None]:
        """The first right-hand side and, if there are several, a copy of them all with one in each row."""
        try:
            sides = self.rows.vectors(b, "b", self.cases)
        except _align.SizeError as error:
            hint = "; A may be transposed" if np.shape(b)[:1] == (self.columns.size,) else ""
            raise ValueError(f"{error}{hint}") from None
        if sides.ndim == 1:
            return sides, None
        _align.check_finite(sides, "b", [self.rows, Axis()])
        sides = np.array(sides.T, order="C")
        return sides[0], sides if len(sides) > 1 else None

    def starts(self, x0: Any) -> Array:
        """The points for several right-hand sides, one in each row. A single point serves them all."""
        points = self.columns.vectors(x0, "x0", self.cases)
        _align.check_finite(points, "x0", [self.columns, Axis()])
        return np.ascontiguousarray(np.atleast_2d(points.T))


class Problem:
    """The arguments that state a problem, converted and in the order of A. `problem.rs` reads the attributes."""

    sides: Array | None
    """Several right-hand sides, one in each row. Then `b` is the first, and `x0` has a point in each row."""
    known_axes: Axes | None
    """None while every argument is a plain array: making the axes would take a fifth of a small solve's time."""

    def __init__(self, A: Any, b: Any, x0: Any = None) -> None:
        if _native.are_plain(A, b, x0):
            self.a, self.b, self.sides, self.known_axes = A, b, None, None
            self.x0: Array = np.zeros(A.shape[1]) if x0 is None else x0
            return
        axes = self.known_axes = Axes()
        self.a = _align.matrix(A, "A", axes.rows, axes.columns)
        self.b, self.sides = axes.right_hand_sides(b)
        if x0 is None:
            x0 = np.zeros(axes.columns.size or 0)
        self.x0 = axes.columns.vectors(x0, "x0") if self.sides is None else axes.starts(x0)

    @property
    def axes(self) -> Axes:
        """What further arguments are aligned with."""
        if self.known_axes is None:
            self.known_axes = Axes()
            _align.matrix(self.a, "A", self.known_axes.rows, self.known_axes.columns)
        return self.known_axes
