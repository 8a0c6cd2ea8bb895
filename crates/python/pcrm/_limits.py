"""Bounds and inequalities, in the order of A, and their multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _align, _convert, _labels
from ._align import Axis
from ._convert import Array, NativeMatrix
from ._labels import Labels


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The y, z and w with ``x - x0 = Σ (A.T @ y + G.T @ z + w)``, where Σ is the covariance.

    A multiplier is positive on a lower side, negative on an upper one, and exactly 0 elsewhere. If
    there is no solution they prove it instead: ``A.T @ y + G.T @ z + w`` is 0, while the sum of each
    multiplier times its side is positive. For several points, each has a column.
    """

    equations: Array
    inequalities: Array
    bounds: Array
    equation_labels: Labels | None = None
    inequality_labels: Labels | None = None
    labels: Labels | None = None
    """Those of the unknowns, and so of `bounds`."""


@dataclass
class Limits:
    """`problem.rs` reads the first two attributes."""

    bounds: tuple[Array, Array] | None
    inequalities: tuple[NativeMatrix, Array, Array] | None
    sparse_inequalities: Any

    def arguments(self) -> dict[str, Any]:
        """Copies of the arguments that give these limits again."""
        given: dict[str, Any] = {"bounds": self.bounds, "inequalities": self.inequalities}
        if self.inequalities is not None and self.sparse_inequalities is not None:
            given["inequalities"] = (self.sparse_inequalities.tocsr(), *self.inequalities[1:])
        return {name: tuple(part.copy() for part in parts) for name, parts in given.items() if parts is not None}


def aligned(bounds: Any, inequalities: Any, rows: Axis, columns: Axis) -> Limits:
    """`rows` becomes the axis of the inequalities."""
    limits = Limits(None, None, None)
    if inequalities is not None:
        G, *sides = _parts(inequalities, "inequalities", ["A", "lb", "ub"], "(G, at_least, at_most)")
        if _convert.is_sparse(G):
            limits.sparse_inequalities = G
        elif np.ndim(G) == 1:
            G = columns.vectors(G, "G")[None]
        limits.inequalities = (_align.matrix(G, "G", rows, columns), *_sides(sides, ("at_least", "at_most"), rows))
    if bounds is not None:
        limits.bounds = _sides(_parts(bounds, "bounds", ["lb", "ub"], "(lower, upper)"), ("lower", "upper"), columns)
    return limits


def _parts(value: Any, name: str, attributes: list[str], form: str) -> list[Any]:
    """The parts of a tuple, or of SciPy's `Bounds` or `LinearConstraint`."""
    if all(hasattr(value, attribute) for attribute in attributes) and hasattr(value, "A") == ("A" in attributes):
        return [getattr(value, attribute) for attribute in attributes]
    # A list of SciPy's objects may happen to have the right length.
    is_list = isinstance(value, (tuple, list)) and not any(type(part).__name__ == "LinearConstraint" for part in value)
    if is_list and len(value) == len(attributes):
        return list(value)
    scipy = "one LinearConstraint" if "A" in attributes else "Bounds"
    found = f"{len(value)} items" if isinstance(value, (tuple, list)) else f"a {type(value).__name__}"
    raise TypeError(f"{name} must be {form} or SciPy's {scipy}, not {found}")


def _side(value: Any, name: str, axis: Axis, absent: float) -> Array:
    if isinstance(value, (tuple, list)):
        value = [absent if item is None else item for item in value]
    return axis.values(absent if value is None else value, name)


def _sides(given: list[Any], names: tuple[str, str], axis: Axis) -> tuple[Array, Array]:
    # A reading may be missing where a side may not.
    optional, axis.optional = axis.optional, None
    lower, upper = _side(given[0], names[0], axis, -np.inf), _side(given[1], names[1], axis, np.inf)
    axis.optional = optional
    # The solver checks this too, but it knows only positions.
    if axis.namings:
        for index in np.argwhere(lower > upper)[:1]:
            low, high = (side[index[0] % len(side)] for side in (lower, upper))
            raise ValueError(f"{names[0]} is {low} at {_convert.place(index, [axis.labels])}, above {names[1]}, {high}")
    return lower, upper


def conflict(kinds: list[tuple[str, tuple[int, ...], Labels | None]]) -> str:
    """The constraints of each kind that a proof of emptiness names, for a message."""
    named = [
        f"{kind} {list(places) if labels is None else _labels.listed(labels[list(places)])}"
        for kind, places, labels in kinds
        if places
    ]
    return "; ".join(named)
