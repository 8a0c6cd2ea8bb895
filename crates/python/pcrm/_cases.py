"""Many cases. Whatever their layout in the caller's arrays, the solver gets a case in each column."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _align, _convert, _labels
from ._align import Axis
from ._convert import Array
from ._frames import Kind, dimensions_of, labelled
from ._labels import Labels

PARTS = ("b", "sigma", "b_sigma", "lower", "upper", "at_least", "at_most")


@dataclass(frozen=True)
class Layout:
    """How the caller holds the cases."""

    axis: int = 0
    """The axis along which the unknowns lie."""
    shape: tuple[int, ...] = ()
    """That of the other axes."""
    kind: Kind | None = None
    """The caller's kind of frame, unless that is pandas'."""
    labels: tuple[Labels, ...] = ()
    """Those of the other axes, if there are several."""

    def restored(self, columns: Array) -> Array:
        """From a case in each column to the caller's shape."""
        return np.moveaxis(columns.reshape(len(columns), *self.shape), 0, self.axis)

    def columns(self, array: Array) -> Array:
        """The way back."""
        return np.moveaxis(array, self.axis, 0).reshape(array.shape[self.axis], math.prod(self.shape))


def axis_of(value: Any, own: Axis, default: int) -> int:
    """The axis of a table that runs along `own`: the one with its labels, or else the only labelled one that fits."""
    labels, shape = _labels.labels_of(value), np.shape(value)
    if len(labels) < 2:
        return default
    for number, dimension in enumerate(dimensions_of(value)):
        if dimension in own.dimensions and not str(dimension).startswith("dim_"):
            return number
    fitting = [number for number, size in enumerate(shape) if size == own.size]
    # Comparing a year of dates with some names would take longer than the solve.
    for number in sorted(
        range(len(shape)), key=lambda number: (number not in fitting, _labels.is_time(labels[number]))
    ):
        if shared := own.shares(labels[number]):
            return default if shape[default] == shape[number] and own.shares(labels[default]) >= shared else number
    is_named = len(fitting) == 1 and not _labels.is_numbering(labels[fitting[0]])
    return fitting[0] if is_named else default


class Cases:
    """The points of one call, with what differs by case. `cases.rs` reads the attributes without an underscore."""

    points: Array
    """Until `complete`, a single point may stand for all cases."""
    is_relative: Any = None
    allows_gaps = finds_faults = False
    covariances: Sequence[tuple[Array, Array]] = ()
    """σ and the factors for each of the equal groups that the cases then fall into."""
    _dimensions: tuple[str, ...] = ()
    """Those of x0, if it is an xarray."""

    def __init__(self) -> None:
        self.parts: list[Array | None] = [None] * len(PARTS)
        self.layout, self.along, self._first = Layout(), Axis(), ""
        self._shape: tuple[int, ...] = ()

    def take(self, value: Any, name: str, own: Axis, array: Array, fill: float, axis: int | None = None) -> Array:
        """`array`, the numbers of `value`, in the order of `own`: as a vector, or with a case in each column."""
        labels = _labels.labels_of(value)
        if name != "x0" and set(self._case_dimensions()).intersection(dimensions_of(value)):
            array, labels = self._by_dimensions(array, value, name)
            axis = self.layout.axis
        if array.ndim < 2:
            return own.arranged(array.reshape(-1), 0, labels[0] if labels else None, name, "values", fill)
        if axis is None:
            is_column = array.ndim == 2 and array.shape[1] == 1 and (array.shape[0] == own.size or not self._first)
            axis = axis_of(value, own, 0 if is_column or array.ndim != len(self._shape) else self.layout.axis)
        shape, things = array.shape, ["rows", "columns"] if array.ndim == 2 else ["values"] * array.ndim
        if 0 in shape[:axis] + shape[axis + 1 :]:
            raise ValueError(f"{name} must have shape (n,), or (n, k) with k ≥ 1, not {shape}")
        try:
            if shape[axis] != 1 or name in ("x0", "b") or own.size == 1:
                array = own.arranged(array, axis, labels[axis] if labels else None, name, things[axis], fill)
        except _align.SizeError as error:
            beside = f", x0 has shape {self._shape}" if self._first == "x0" else ""
            raise _align.SizeError(f"{error}: {name} has shape {shape}{beside}, and the axis is {axis}") from None
        array = np.moveaxis(array, axis, 0)
        others = [each for number, each in enumerate(labels) if number != axis]
        # A single column stands for all the cases, so neither its count nor its label binds them.
        if array[0:1].size <= 1 and array.shape[1:] == (1,) * (array.ndim - 1) and name != "x0":
            return np.ascontiguousarray(array).reshape(-1)
        if not self._first or (math.prod(self.layout.shape) == 1 and array.shape[1:] != self.layout.shape):
            kind = getattr(value, "kind", None) if labels else None
            self.layout = Layout(
                axis,
                array.shape[1:],
                kind if isinstance(kind, Kind) else None,
                tuple(others) if len(others) > 1 else (),
            )
            self._first, self._shape, self.along = name, shape, Axis()
        try:
            if (
                name == "b"
                and self._first == "x0"
                and self.layout.axis == 0
                and array.shape[1:] == self.points.shape[1:]
                and len(others) == 1
                and others[0] is not None
            ):
                # Right-hand sides in columns give the cases their order.
                given, self.along = self.along.labels, Axis()
                self.along.order(others[0], name, things[1 - axis])
                self.points = self.along.arranged(self.points, 1, given, "x0", "columns", np.nan)
            if array.ndim == 2 == len(self._shape):
                array = self.along.arranged(array, 1, others[0] if others else None, name, things[1 - axis], fill)
            array = np.broadcast_to(
                array, (own.size or 0, *self.layout.shape) if array.ndim == len(self._shape) else ()
            )
        except ValueError as error:
            if not isinstance(error, _align.SizeError) and array.ndim == 2 == len(self._shape):
                raise
            cause = f"{error}: " if isinstance(error, _align.SizeError) else "the cases do not fit: "
            raise _align.SizeError(
                f"{cause}{name} has shape {shape}, {self._first} has shape {self._shape}, and the axis is {axis}"
            ) from None
        return _convert.real_array(array.reshape(len(array), math.prod(self.layout.shape)), name)

    def _case_dimensions(self) -> list[str]:
        return [each for number, each in enumerate(self._dimensions) if number != self.layout.axis]

    def _by_dimensions(self, array: Array, value: Any, name: str) -> tuple[Array, list[Labels | None]]:
        """An xarray's values with x0's dimensions, in the order of its cases, and the labels that are left to match."""
        names, of_cases = dimensions_of(value), self._case_dimensions()
        own = [each for each in names if each not in of_cases]
        if len(own) > 1:
            raise ValueError(f"{name} has the dimensions {names}, but the cases of x0 have only {tuple(of_cases)}")
        for dimension, labels in zip(of_cases, self.layout.labels or [self.along.labels], strict=True):
            if dimension in names:
                along, number = Axis(), names.index(dimension)
                along.order(labels, "x0", f"values along {dimension}")
                array = along.arranged(array, number, value.axes[number], name, f"values along {dimension}", np.nan)
        wanted: list[str | None] = list(of_cases)
        wanted.insert(self.layout.axis, own[0] if own else None)
        array = array.transpose([names.index(each) for each in wanted if each in names])
        array = np.expand_dims(array, [number for number, each in enumerate(wanted) if each not in names])
        shape = list(self._shape)
        shape[self.layout.axis] = array.shape[self.layout.axis]
        left = [value.axes[names.index(each)] if each in own else None for each in wanted]
        return np.broadcast_to(array, shape), left

    def start(self, x0: Any, columns: Axis, axis: int | None, *, may_have_gaps: bool) -> None:
        x0 = labelled(x0)
        array = (_convert.with_gaps if may_have_gaps else _convert.real_array)(x0, "x0")
        if axis is not None and not -max(array.ndim, 1) <= axis < max(array.ndim, 1):
            raise ValueError(f"axis is {axis}, but x0 has shape {array.shape}")
        self.points = self.take(x0, "x0", columns, array, np.nan, None if axis is None else axis % max(array.ndim, 1))
        self._dimensions = dimensions_of(x0)
        if array.ndim < 2 and isinstance(kind := getattr(x0, "kind", None), Kind):
            self.layout = Layout(kind=kind)

    def part(self, value: Any, name: str, own: Axis, array: Array, fill: float = 0.0) -> Array | None:
        """The argument's values if all cases share them. Otherwise they are kept here."""
        if array.size == 1 and array.ndim <= 1 and name != "b" and not _labels.labels_of(value):
            return array.reshape(1)
        array = self.take(value, name, own, array, fill)
        # The solver checks this too, but it knows only positions.
        if own.namings or self.along.namings:
            _align.check_finite(array, name, [Axis.named(own), self.along], infinite=name != "b")
        if array.ndim == 1:
            return array
        self.parts[PARTS.index(name)] = array
        return None

    @property
    def are_many(self) -> bool:
        return bool(self.layout.shape)

    @property
    def has_own_parts(self) -> bool:
        has_own_weights = self.allows_gaps or self.is_relative is not None or bool(self.covariances)
        return has_own_weights or any(part is not None for part in self.parts)

    def complete(self) -> Array:
        """Gives every case its point, and returns room for the results."""
        points = (
            self.points.reshape(len(self.points), -1) if self.points.ndim == 1 and len(self.points) else self.points
        )
        shape = len(points), math.prod(self.layout.shape)
        self.points = (
            points
            if points.shape == shape
            else np.asfortranarray(np.broadcast_to(points, shape) if len(points) else np.zeros(shape))
        )
        return np.empty_like(self.points)

    def copy(self) -> "Cases":
        other = Cases()
        other.__dict__.update(self.__dict__, parts=self.parts.copy(), along=self.along.copy())
        return other
