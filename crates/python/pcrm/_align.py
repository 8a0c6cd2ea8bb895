"""Fitting arguments to each other: their sizes are checked, and pandas objects are matched by label."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _convert, _labels
from ._convert import Array, NativeMatrix, real_array
from ._frames import Kind, Labelled, dimensions_of, labelled
from ._labels import Labels


class Axis:
    """What several arguments run along, such as the equations or the unknowns.

    The first argument sets the size and the order. Later ones are put in that order by their labels. Labels that are
    unrelated to all earlier ones go by position, and are remembered as further names for the same places.
    """

    size: int | None = None
    _extent = ("", "")
    """The argument that set the size, and what it has that many of."""
    namings: tuple[tuple[Labels, str], ...] = ()
    """Lists of labels, each with the argument that it came from."""
    optional: NDArray[np.bool_] | None = None
    """The places whose values may be missing, if there are any."""
    unused: NDArray[np.bool_] | None = None
    """Beside rules: the readings that none of them uses. An argument may lack those, and may have others."""

    reordered: str | None = None
    """The last argument whose labels had another order."""

    def copy(self) -> "Axis":
        """An axis that learns labels without changing this one."""
        other = Axis()
        other.size, other._extent, other.namings = self.size, self._extent, self.namings
        other.optional, other.unused = self.optional, self.unused
        return other

    @staticmethod
    def named(other: "Axis") -> "Axis":
        """The same labels, where no value may be missing."""
        axis = other.copy()
        axis.optional = None
        return axis

    @property
    def labels(self) -> Labels | None:
        """The first labels that are more than a numbering, if there are such."""
        if len(self.namings) > 1:
            for labels, _ in self.namings:
                if not _labels.is_numbering(labels):
                    return labels
        return self.namings[0][0] if self.namings else None

    def fit(self, size: int, name: str, things: str) -> None:
        """Checks that the argument `name` has the right number of `things`."""
        if self.size is None:
            self.size, self._extent = size, (name, things)
        elif size != self.size:
            raise SizeError(f"{name} has {size} {things}, but {self._extent[0]} has {self.size} {self._extent[1]}")

    def order(self, labels: Labels, name: str, things: str) -> slice | list[int]:
        """The index that puts `things` with these labels in order."""
        title = name if things == "values" else f"{name}'s {things}"
        unrelated = []
        for own, own_title in self.namings:
            if not isinstance(found := _labels.order(own, own_title, labels, title), str):
                if isinstance(found, list) and found != sorted(found):
                    self.reordered = name
                return found
            unrelated += [own_title] * (found == "unrelated")
        self.fit(len(labels), name, things)
        if unrelated and self.size != 1:
            _labels.warn(f"no label of {title} is among those of {unrelated[0]}, so they were matched by position")
        self.namings += ((labels, title),)
        return slice(None)

    @property
    def dimensions(self) -> list[Any]:
        """What xarray's arguments, or pandas' indexes, call it."""
        return [getattr(labels, "name", None) for labels, _ in self.namings]

    def shares(self, labels: Labels) -> int:
        """How many of these labels it knows."""
        return max((_labels.shared(own, labels) for own, _ in self.namings), default=0)

    def arranged(self, array: Array, number: int, labels: Labels | None, name: str, things: str, fill: float) -> Array:
        """`array` with its axis `number` in this one's order. `fill` stands in for an unused reading that it lacks."""
        if (
            labels is not None
            and self.unused is not None
            and self.unused.any() | (len(labels) > len(self.unused))
            and self.shares(labels)
        ):
            places = _labels.locate(self.labels, labels)
            if all(place is not None or spare for place, spare in zip(places, self.unused, strict=True)):
                if (known := [place for place in places if place is not None]) != sorted(known):
                    self.reordered = name
                array = array.take([place or 0 for place in places], number)
                np.moveaxis(array, number, 0)[[place is None for place in places]] = fill
                return array
        if labels is not None and isinstance(order := self.order(labels, name, things), list):
            array = array.take(order, number)
        self.fit(array.shape[number], name, things)
        return array

    def vectors(self, value: Any, name: str, cases: "Axis | None" = None, *, infinite: bool = False) -> Array:
        """One value for each place, as shape (size,). With `cases`, two dimensions are kept, as (size, k).

        The result may share memory with `value`. With `infinite`, only NaN is refused.
        """
        value = labelled(value)
        array = real_array(value, name) if self.optional is None else _convert.with_gaps(value, name)
        # Nothing is left to do for a plain vector, and a projector's small solves would notice the time.
        if array.shape == (self.size,) and not self.namings and type(value) is np.ndarray:
            return array
        if cases is None or array.ndim < 2:
            array = _convert.vector(array, name)
        elif array.ndim > 2 or array.shape[1] == 0:
            raise ValueError(f"{name} must have shape (n,), or (n, k) with k ≥ 1, not {array.shape}")
        # A single column stands for all the cases, so neither its count nor its label binds them.
        others = cases if cases is not None and array.ndim == 2 and array.shape[1] > 1 else Axis()
        axes = [(self, "values")] if array.ndim == 1 else [(self, "rows"), (others, "columns")]
        return _arranged(array, _labels.labels_of(value), name, axes, infinite)

    def values(self, value: Any, name: str) -> Array:
        """Like `vectors`, but one bare number stands for all and gives shape (1,), and `inf` is allowed."""
        value = labelled(value)
        array = real_array(value, name)
        if array.size == 1 and array.ndim <= 1 and not _labels.labels_of(value):
            return array.reshape(1)
        return self.vectors(value, name, infinite=True)


@dataclass
class Axes:
    """The sizes and labels of one problem."""

    rows: Axis = field(default_factory=Axis)
    """The equations."""
    columns: Axis = field(default_factory=Axis)
    """The unknowns."""
    cases: Axis = field(default_factory=Axis)
    inequalities: Axis = field(default_factory=Axis)


class SizeError(ValueError):
    """Two arguments differ in size."""


def _arranged(
    array: Array, labels: Sequence[Labels], name: str, axes: Sequence[tuple[Axis, str]], infinite: bool = False
) -> Array:
    for number, (axis, things) in enumerate(axes):
        array = axis.arranged(array, number, labels[number] if labels else None, name, things, 0.0)
    # The solver checks this too, but it knows only positions.
    if any(axis.namings for axis, _ in axes):
        check_finite(array, name, [axis for axis, _ in axes], infinite)
    return array


def check_finite(array: Array, name: str, axes: Sequence[Axis], infinite: bool = False) -> None:
    # A dot product would be quicker, but it wakes BLAS's threads, which then spin on the solver's cores.
    if not np.isfinite(array).all():
        is_bad = np.isnan(array) if infinite else ~np.isfinite(array)
        if axes[0].optional is not None:
            is_bad &= ~(np.isnan(array.T) & axes[0].optional).T
        for index in np.argwhere(is_bad)[:1]:
            fault = "NaN" if np.isnan(array[tuple(index)]) else "an infinite value"
            raise ValueError(f"{name} holds {fault} at {_convert.place(index, [axis.labels for axis in axes])}")


def by_dimensions(value: Any, rows: Axis, columns: Axis) -> Any:
    """Like `labelled`, but an xarray's two dimensions are swapped if their names say so."""
    value = labelled(value)
    if len(names := dimensions_of(value)) != 2 or rows is columns:
        return value
    is_swapped = names[0] in columns.dimensions or names[1] in rows.dimensions
    if not is_swapped or names[0] in rows.dimensions or names[1] in columns.dimensions:
        return value
    return Labelled(value.values.T, value.axes[::-1], Kind("xarray", names[::-1]))


def dense_matrix(value: Any, name: str, rows: Axis, columns: Axis) -> Array:
    """`value` as an array in the order of the axes. It may share memory with `value`."""
    value = by_dimensions(value, rows, columns)
    array = real_array(value, name)
    _check_dimensions(array.shape, name)
    return _arranged(array, _labels.labels_of(value), name, [(rows, "rows"), (columns, "columns")])


def matrix(value: Any, name: str, rows: Axis, columns: Axis) -> NativeMatrix:
    """The native form of any kind of matrix, in the order of the axes. Each kind is a variant of `AnyMatrix`."""
    if not _convert.is_sparse(value):
        return dense_matrix(value, name, rows, columns)
    _check_dimensions(value.shape, name)
    rows.fit(value.shape[0], name, "rows")
    columns.fit(value.shape[1], name, "columns")
    return _convert.compressed(value, name)


def square(value: Any, name: str, axis: Axis) -> NativeMatrix:
    """Like `matrix`, with both sides along `axis`. `inf` is allowed."""
    if _convert.is_sparse(value):
        return matrix(value, name, axis, axis)
    value = labelled(value)
    array, labels = real_array(value, name), _labels.labels_of(value)
    _check_dimensions(array.shape, name)
    # A side without names is in the order of the other.
    named = [side for side in labels if not _labels.is_numbering(side)]
    if len(named) == 1 and array.shape[0] == array.shape[1]:
        labels = (named[0], named[0])
    return _arranged(array, labels, name, [(axis, "rows"), (axis, "columns")], infinite=True)


def _check_dimensions(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must have two dimensions, but its shape is {shape}")


def equations(pair: Any, name: str, columns: Axis, *, keeps_sparse: bool = False) -> tuple[Any, Array]:
    """An affine set given as ``(A, b)``, where A may be a single row."""
    if not isinstance(pair, (tuple, list)) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (A, b), not a {type(pair).__name__}")
    rows, a = Axis(), labelled(pair[0])
    if keeps_sparse and _convert.is_sparse(a) and len(a.shape) == 2:
        return matrix(a, f"A of {name}", rows, columns), rows.vectors(pair[1], f"b of {name}")
    if not _labels.labels_of(a):
        a = real_array(a, f"A of {name}")
    if a.ndim == 1:
        a = columns.vectors(a, f"A of {name}")[None]
    if a.ndim != 2:
        raise ValueError(f"{name} must be a pair (A, b) of a matrix and a vector, but A has shape {a.shape}")
    return dense_matrix(a, f"A of {name}", rows, columns), rows.vectors(pair[1], f"b of {name}")
