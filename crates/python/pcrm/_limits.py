"""Bounds and inequalities, in the order of A, and their multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _align, _convert, _labels, _records
from ._align import Axis
from ._cases import PARTS, Cases
from ._convert import Array, NativeMatrix
from ._frames import as_labels, labelled
from ._labels import Labels
from ._model import Model


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The y, z and w with ``x - x0 = Σ (A.T @ y + G.T @ z + w)``, where Σ is the covariance.

    A multiplier is positive on a lower side, negative on an upper one, and exactly 0 elsewhere. If
    there is no solution they prove it instead: ``A.T @ y + G.T @ z + w`` is 0, while the sum of each
    multiplier times its side is positive. For several cases, each has their axes as x has.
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


def aligned(bounds: Any, inequalities: Any, model: Model | None, rows: Axis, columns: Axis, cases: Cases) -> Limits:
    """`rows` becomes the axis of the inequalities. The bounds and inequalities add to those of the `model`."""
    limits = Limits(None, None, None)
    own = None if model is None or (model.is_open and not model.inequalities[0].shape[0]) else model.inequalities
    if own is not None or inequalities is not None:
        given = own if inequalities is None else inequalities
        G, *sides = _parts(given, "inequalities", ["A", "lb", "ub"], "(G, at_least, at_most)")
        added = rows if own is None or inequalities is None else Axis()
        if not _convert.is_sparse(G) and np.ndim(G := labelled(G)) == 1:
            G = Axis.named(columns).vectors(G, "G")[None] if columns.size else columns.vectors(G, "G")[None]
        matrix = _align.matrix(G, "G", added, columns)
        at_least, at_most = _sides(sides, ("at_least", "at_most"), added, cases)
        if own is not None and inequalities is not None:
            G, at_least, at_most = _below(own, G if _convert.is_sparse(G) else matrix, at_least, at_most, cases)
            labels = [f"G[{i}]" for i in range(added.size or 0)] if added.labels is None else added.labels
            rows.size, rows.namings = (
                G.shape[0],
                ((as_labels([*(() if rows.labels is None else rows.labels), *labels]), "the model"),),
            )
            matrix = _convert.compressed(G, "G")
        limits.inequalities, limits.sparse_inequalities = (
            (matrix, at_least, at_most),
            G if _convert.is_sparse(G) else None,
        )
    if bounds is not None:
        limits.bounds = _sides(bound_parts(bounds), ("lower", "upper"), columns, cases)
    if model is not None and (limits.bounds or not model.is_open or np.isfinite(model.bounds).any()):
        lower, upper = limits.bounds or (-np.inf, np.inf)
        # One bound for all is not meant for a reading that no rule uses.
        if columns.unused is not None:
            lower, upper = (
                np.where(columns.unused & (np.size(each) == 1), none, each)
                for each, none in [(lower, -np.inf), (upper, np.inf)]
            )
        limits.bounds = np.maximum(lower, model.bounds[0]), np.minimum(upper, model.bounds[1])
        for name, tighter, limit in zip(["lower", "upper"], [np.maximum, np.minimum], model.bounds, strict=True):
            if (part := cases.parts[PARTS.index(name)]) is not None:
                cases.parts[PARTS.index(name)] = tighter(part, limit[:, None])
    return limits


def _below(
    own: tuple[Any, Array, Array], G: Any, at_least: Array, at_most: Array, cases: Cases
) -> tuple[Any, Array, Array]:
    """A model's inequalities, and then further ones."""
    from scipy.sparse import csr_matrix, vstack

    for name, limit in zip(["at_least", "at_most"], own[1:], strict=True):
        if (part := cases.parts[PARTS.index(name)]) is not None:
            cases.parts[PARTS.index(name)] = np.vstack([np.repeat(limit[:, None], part.shape[1], 1), part])
    lower, upper = (
        np.concatenate([first, np.broadcast_to(more, G.shape[0])])
        for first, more in zip(own[1:], (at_least, at_most), strict=True)
    )
    return vstack([own[0], csr_matrix(G)], "csr"), lower, upper


def bound_parts(bounds: Any) -> list[Any]:
    """The two sides, also of SciPy's list with a pair for each unknown."""
    if (
        isinstance(bounds, (list, tuple))
        and bounds
        and all(isinstance(pair, (list, tuple)) and len(pair) == 2 for pair in bounds)
    ):
        if len(bounds) != 2:
            return [list(side) if len(side) > 1 else side[0] for side in zip(*bounds, strict=True)]
        if (
            isinstance(bounds, list)
            and all(isinstance(pair, tuple) for pair in bounds)
            and bounds[0][1] != bounds[1][0]
        ):
            _labels.warn(
                f"bounds={bounds} was read as (lower, upper), and not as a pair for each unknown; "
                "write it as a tuple (lower, upper) to remove the doubt"
            )
    return _parts(bounds, "bounds", ["lb", "ub"], "(lower, upper), a pair for each unknown,")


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


def side(value: Any, name: str, absent: float) -> Array:
    """None is no limit. A Series of floats has NaN for it."""
    array = _convert.with_gaps(absent if value is None else value, name, absent)
    return np.where(np.isnan(array), absent, array) if _labels.labels_of(value) else array


def _sides(given: list[Any], names: tuple[str, str], axis: Axis, cases: Cases) -> tuple[Array, Array]:
    """The sides that all cases share."""
    lower, upper = (
        np.full(1, absent)
        if (shared := cases.part(value, name, axis, side(value, name, absent), absent)) is None
        else shared
        for value, name, absent in zip(
            (_records.take(each, "a bound", axis.labels) for each in given), names, (-np.inf, np.inf), strict=True
        )
    )
    # The solver checks this too, but it knows only positions.
    if axis.namings:
        for index in np.argwhere(lower > upper)[:1]:
            low, high = (each[index[0] % len(each)] for each in (lower, upper))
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
