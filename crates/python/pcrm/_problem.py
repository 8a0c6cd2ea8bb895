"""What to solve, as against how."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _align, _limits, _mps, _native, _operator, _weights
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
    inequalities: Axis = field(default_factory=Axis)

    def copy(self) -> "Axes":
        return Axes(self.rows.copy(), self.columns.copy(), self.cases.copy(), self.inequalities)

    def name_after(self, model: _mps.Model) -> None:
        self.rows.order(_mps.as_labels(model.equation_labels), "the model", "equations")
        self.inequalities.order(_mps.as_labels(model.inequality_labels), "the model", "inequalities")
        self.columns.order(_mps.as_labels(model.labels), "the model", "columns")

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
    weights: _weights.Weights | None = None
    limits: _limits.Limits | None = None

    def __init__(
        self,
        A: Any,
        b: Any,
        x0: Any = None,
        sigma: Any = None,
        covariance: Any = None,
        b_sigma: Any = None,
        bounds: Any = None,
        inequalities: Any = None,
    ) -> None:
        is_weighted = sigma is not None or covariance is not None or b_sigma is not None
        if not is_weighted and bounds is None and inequalities is None and _native.are_plain(A, b, x0):
            self.a, self.b, self.sides, self.known_axes = A, b, None, None
            self.x0: Array = np.zeros(A.shape[1]) if x0 is None else x0
            return
        axes = self.known_axes = Axes()
        if isinstance(A, _mps.Model):
            if b is not None or bounds is not None or inequalities is not None:
                raise TypeError("a model brings its own b, bounds and inequalities; pass the point as x0=")
            axes.name_after(A)
            A, b, bounds, inequalities = A.A, A.b, A.bounds, A.inequalities
        if (A is None) != (b is None):
            missing = "A" if A is None else "b"
            raise TypeError(
                f"A and b go together, so {missing} must hold real numbers; without equations both are None"
            )
        if _operator.is_operator(A):
            self.a = _operator.Products(A, axes.rows, axes.columns)
        elif A is not None:
            self.a = _align.matrix(A, "A", axes.rows, axes.columns)
        self.b, self.sides = axes.right_hand_sides(np.zeros(0) if b is None else b)
        # x0 has the first say in the labels, and only the weights tell which of its values may be missing.
        axes.columns.optional = np.ones(1, bool) if is_weighted else None
        if x0 is not None:
            self.x0 = axes.columns.vectors(x0, "x0") if self.sides is None else axes.starts(x0)
        if bounds is not None or inequalities is not None:
            self.limits = _limits.aligned(bounds, inequalities, axes.inequalities, axes.columns)
        if is_weighted:
            readings = None if x0 is None or len(points := np.atleast_2d(self.x0)) > 1 else points[0]
            self.weights = _weights.aligned(sigma, covariance, b_sigma, axes.rows, axes.columns, readings)
        if axes.columns.size is None:
            raise ValueError("nothing tells the number of unknowns: give A, x0, G, or a bound for each unknown")
        if A is None:
            self.a = np.zeros((0, axes.columns.size))
        if x0 is None:
            self.x0 = np.zeros(axes.columns.size if self.sides is None else (1, axes.columns.size))
        elif is_weighted:
            _align.check_finite(self.x0.T, "x0", [axes.columns, Axis()])

    @property
    def axes(self) -> Axes:
        """What further arguments are aligned with."""
        if self.known_axes is None:
            self.known_axes = Axes()
            _align.matrix(self.a, "A", self.known_axes.rows, self.known_axes.columns)
        return self.known_axes
