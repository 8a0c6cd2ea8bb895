"""Convex sets for `pcrm.project_onto_sets` and `pcrm.find_point`.

>>> from pcrm.sets import Ball
>>> Ball([0, 0], 5).project([0, 20])
array([0., 5.])

A set takes its dimension from the point that it is used with. Where an argument has one value for each coordinate,
a bare number stands for all of them, and a pandas object is matched to the point by its labels. A point may be a
matrix, whose distances are then in the Frobenius norm. Sets copy their arguments, and can be pickled.
"""

import abc
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _convert, _native
from ._convert import Array, MatrixLike
from ._space import Space, kept

__all__ = [
    "Ball",
    "Box",
    "Convex",
    "ConvexSet",
    "Ellipsoid",
    "Halfspace",
    "L1Ball",
    "PsdCone",
    "ResidualBall",
    "SecondOrderCone",
    "Simplex",
    "Sublevel",
]


class ConvexSet(abc.ABC):
    """What all the sets here have in common. To bring a set of your own, use `Convex`."""

    def __init__(self, **arguments: Any) -> None:
        self._arguments = arguments
        self._latest: tuple[tuple[int, ...], _native.Set] | None = None

    def project(self, x: ArrayLike) -> Array:
        """The point of the set that is nearest to `x`."""
        space = Space(x, "x")
        _align.check_finite(space.point.reshape(space.shape), "x", [space.axes.columns])
        nearest = self._fitted(space, "the set").project(space.point).reshape(space.shape)
        _align.check_finite(nearest, "the projection", [space.axes.columns])
        return nearest

    def reflection(self, x: ArrayLike) -> Array:
        """The mirror image ``2 * project(x) - x``."""
        nearest = self.project(x)
        return nearest + (nearest - Space(x, "x").point.reshape(nearest.shape))

    def distance(self, x: ArrayLike) -> float:
        """How far `x` is from the set."""
        return math.hypot(*(self.project(x).reshape(-1) - Space(x, "x").point))

    @abc.abstractmethod
    def _build(self, space: Space, name: str) -> _native.Set: ...

    def _fitted(self, space: Space, name: str) -> _native.Set:
        """The native set in this space. The latest is kept, since an ellipsoid's takes a decomposition."""
        latest = self._latest
        if latest is None or latest[0] != space.shape or space.has_labels:
            latest = space.shape, self._build(space, name)
            self._latest = None if space.has_labels else latest
        return latest[1]

    def _check(self, *samples: Any) -> None:
        """Refuses bad arguments at once, by building the set for a point that is shaped like the largest."""
        sample = max(samples, key=np.size, default=0.0)
        self._fitted(Space(np.zeros(np.shape(sample)), "the largest argument"), f"the {type(self).__name__}")

    def _values(self, argument: str, space: Space, name: str) -> Array:
        return space.values(self._arguments[argument], f"{argument} of {name}")

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_latest": None}

    def __repr__(self) -> str:
        with np.printoptions(threshold=8):
            arguments = ", ".join(f"{name}={value}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"


def _number(value: Any, name: str) -> float:
    array = _convert.real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, but it has shape {array.shape}")
    return float(array.item())


class Box(ConvexSet):
    """The points with ``lower <= x <= upper``. A side that is infinite or None sets no bound."""

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        super().__init__(
            lower=kept(-math.inf if lower is None else lower, "lower"),
            upper=kept(math.inf if upper is None else upper, "upper"),
        )
        self._check(*self._arguments.values())

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.box_set(self._values("lower", space, name), self._values("upper", space, name))


class Halfspace(ConvexSet):
    """The points with ``normal @ x <= at_most``."""

    def __init__(self, normal: ArrayLike, at_most: float) -> None:
        super().__init__(normal=kept(normal, "normal"), at_most=_number(at_most, "at_most"))
        self._check(self._arguments["normal"])

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.halfspace(self._values("normal", space, name), self._arguments["at_most"])


class Ball(ConvexSet):
    """The points with ``norm(x - center) <= radius``."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        super().__init__(center=kept(center, "center"), radius=_number(radius, "radius"))
        self._check(self._arguments["center"])

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.ball(self._values("center", space, name), self._arguments["radius"])


class L1Ball(ConvexSet):
    """The points with ``sum(abs(x - center)) <= radius``."""

    def __init__(self, center: ArrayLike, radius: float) -> None:
        super().__init__(center=kept(center, "center"), radius=_number(radius, "radius"))
        self._check(self._arguments["center"])

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.l1_ball(self._values("center", space, name), self._arguments["radius"])


class Ellipsoid(ConvexSet):
    """The points with ``(x - center) @ matrix @ (x - center) <= 1``, for a positive semidefinite `matrix`.

    Give `semi_axes` in place of `matrix` for ``sum(((x - center) / semi_axes) ** 2) <= 1``.
    """

    def __init__(
        self, center: ArrayLike, matrix: MatrixLike | None = None, *, semi_axes: ArrayLike | None = None
    ) -> None:
        if (matrix is None) == (semi_axes is None):
            raise TypeError("an Ellipsoid needs either a matrix or semi_axes")
        if matrix is None:
            super().__init__(center=kept(center, "center"), semi_axes=kept(semi_axes, "semi_axes"))
            self._check(*self._arguments.values())
            return
        super().__init__(center=kept(center, "center"), matrix=kept(matrix, "matrix"))
        shape = np.shape(self._arguments["matrix"])
        if len(shape) != 2:
            raise ValueError(f"matrix must be square, but its shape is {shape}; pass a list of lengths as semi_axes=")
        self._check(self._arguments["center"], np.zeros(shape[0]))

    def _build(self, space: Space, name: str) -> _native.Set:
        center = self._values("center", space, name)
        if "semi_axes" in self._arguments:
            return _native.Set.axis_aligned_ellipsoid(center, self._values("semi_axes", space, name))
        matrix = _align.dense_matrix(self._arguments["matrix"], f"matrix of {name}", space.entries, space.entries)
        return _native.Set.ellipsoid(center, matrix)


class ResidualBall(ConvexSet):
    """The points with ``norm(matrix @ x - target) <= radius``, for a `matrix` of any shape.

    Its set-up and its projection cost what the smaller side of `matrix` costs.
    """

    def __init__(self, matrix: MatrixLike, target: ArrayLike, radius: float) -> None:
        matrix = matrix.toarray() if _convert.is_sparse(matrix) else matrix
        matrix, target = kept(matrix, "matrix"), kept(target, "target")
        super().__init__(matrix=matrix, target=target, radius=_number(radius, "radius"))
        if type(matrix) is type(target) is np.ndarray and matrix.ndim == 2 and target.shape == matrix.shape[:1]:
            # Without labels there is nothing to match, which would take longer than a small set's own set-up.
            self._latest = matrix.shape[1:], _native.Set.residual_ball(matrix, target, self._arguments["radius"])
        else:
            self._check(np.zeros(np.shape(matrix)[-1:]))

    def _build(self, space: Space, name: str) -> _native.Set:
        matrix, target = self._arguments["matrix"], self._arguments["target"]
        if np.ndim(target) == 0:
            target = np.full(len(matrix) if np.ndim(matrix) == 2 else 1, target)
        matrix, target = _align.equations((matrix, target), name, space.entries)
        return _native.Set.residual_ball(matrix, target, self._arguments["radius"])


class Simplex(ConvexSet):
    """The points with ``x >= 0`` and ``sum(x) == total``."""

    def __init__(self, total: float = 1.0) -> None:
        super().__init__(total=_number(total, "total"))
        self._check()

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.simplex(space.point.size, self._arguments["total"])


class SecondOrderCone(ConvexSet):
    """The points with ``norm(x[1:]) <= x[0]``."""

    def __init__(self) -> None:
        super().__init__()

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.second_order_cone(space.point.size)


class PsdCone(ConvexSet):
    """The symmetric matrices with no negative eigenvalue. A point is a square matrix, or its entries in one vector."""

    def __init__(self) -> None:
        super().__init__()

    def _build(self, space: Space, name: str) -> _native.Set:
        order = math.isqrt(space.point.size)
        if space.shape not in ((order, order), (order * order,)):
            raise ValueError(
                f"{name} is a PsdCone, which holds square matrices, but {space.name} has shape {space.shape}"
            )
        return _native.Set.psd_cone(order)


class Convex(ConvexSet):
    """A closed convex set of your own. `function` takes a point, and returns the nearest point of the set.

    The function gets its own copy of the point, and runs on the thread that started the solve. It is first tried
    at a few points around x0, and a function that is plainly no projection raises ValueError.
    """

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise TypeError(f"Convex needs a function, not a {type(function).__name__}")
        super().__init__(function=function)

    def _fitted(self, space: Space, name: str) -> _native.Set:
        # Not kept, since its messages name its place in the list.
        return self._build(space, name)

    def _build(self, space: Space, name: str) -> _native.Set:
        return _native.Set.function(space.guarded(self._arguments["function"], f"the projection onto {name}"))


class Sublevel(ConvexSet):
    """The points with ``function(x) <= 0``, for a convex `function` that is finite everywhere.

    `gradient` returns its gradient at x, or any subgradient at a kink. The default methods need no projection onto
    this set. A converged x has ``function(x) <= tol * size * norm(gradient(x))``, where size is the points' length.
    Both functions run on the thread that started the solve. A gradient that is plainly wrong at x0 raises ValueError.
    """

    def __init__(self, function: Callable[[Array], float], gradient: Callable[[Array], ArrayLike]) -> None:
        for name, given in {"function": function, "gradient": gradient}.items():
            if not callable(given):
                raise TypeError(f"the {name} of a Sublevel must be callable, not a {type(given).__name__}")
        super().__init__(function=function, gradient=gradient)

    def _fitted(self, space: Space, name: str) -> _native.Set:
        # Not kept, since its messages name its place in the list.
        return self._build(space, name)

    def _build(self, space: Space, name: str) -> _native.Set:
        function = self._arguments["function"]

        def value(point: Array) -> Array:
            return np.array([_number(function(point.reshape(space.shape)), f"the function of {name}")])

        gradient = space.guarded(self._arguments["gradient"], f"the gradient of {name}")
        return _native.Set.sublevel(space.point.size, value, gradient)


def as_list(sets: Any) -> list[Any]:
    if isinstance(sets, ConvexSet):
        raise TypeError(f"sets must be a list of sets, but it is a single {type(sets).__name__}")
    return list(sets)


def native_sets(sets: Any, space: Space, *, keeps_sparse: bool) -> tuple[list[Any], bool]:
    """The native form of a list of sets, and whether it calls Python."""

    def native(given: Any, name: str) -> Any:
        if isinstance(given, ConvexSet):
            return given._fitted(space, name)
        if isinstance(given, type) and issubclass(given, ConvexSet):
            raise TypeError(f"{name} is the class {given.__name__}; write {given.__name__}(...) to make a set")
        if callable(given):
            return space.guarded(given, f"the projection onto {name}")
        return _align.equations(given, name, space.entries, keeps_sparse=keeps_sparse)

    listed = as_list(sets)
    natives = [native(each, f"set {number}") for number, each in enumerate(listed)]
    return natives, any(callable(each) or isinstance(each, (Convex, Sublevel)) for each in listed)
