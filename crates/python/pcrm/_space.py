"""The points that a list of sets lives among: vectors, or matrices that are read row after row."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _convert, _labels
from ._convert import Array
from ._frames import labelled


class Space:
    """The shape and the labels of one point, to which the arguments of the sets are fitted."""

    def __init__(self, point: Any, name: str, *, may_be_matrix: bool = True) -> None:
        self.axes, self.name = _align.Axes(), name
        several = self.axes.cases if may_be_matrix else None
        array = self.axes.columns.vectors(point, name, several)
        self.is_matrix = array.ndim == 2 and array.shape[1] > 1
        self.point = np.ascontiguousarray(array).reshape(-1)
        self.shape = array.shape if self.is_matrix else self.point.shape
        # What runs along all the values of a point, as the columns of a pair's A do.
        self.entries = _align.Axis() if self.is_matrix else self.axes.columns
        self.entries.fit(self.point.size, name, "values")

    @classmethod
    def along(cls, columns: _align.Axis) -> "Space":
        """The vectors of a problem's unknowns."""
        space = cls(np.zeros(columns.size or 0), "x0")
        space.axes.columns = space.entries = _align.Axis.named(columns)
        return space

    def values(self, value: Any, name: str) -> Array:
        """One value for each of the point's, as a vector. A bare number stands for all, and `inf` is allowed."""
        if self.is_matrix and np.ndim(value) == 2:
            values = self.axes.columns.vectors(value, name, self.axes.cases, infinite=True)
            return np.ascontiguousarray(np.broadcast_to(values, self.shape)).reshape(-1)
        return np.ascontiguousarray(np.broadcast_to(self.entries.values(value, name), self.point.shape))

    def guarded(self, function: Callable[[Array], ArrayLike], name: str) -> Callable[[Array], Array]:
        """A user's projection as a function from one vector to another of the same length."""

        def call(point: Array) -> Array:
            found = function(point.reshape(self.shape))
            nearest = _convert.real_array(found, name) if self.is_matrix else _convert.vector(found, name)
            if nearest.shape not in (self.shape, self.point.shape):
                if self.is_matrix:
                    raise ValueError(f"{name} has shape {nearest.shape}, but {self.name} has shape {self.shape}")
                raise ValueError(f"{name} has {len(nearest)} values, but {self.name} has {self.point.size}")
            return np.ascontiguousarray(nearest).reshape(-1)

        return call

    @property
    def has_labels(self) -> bool:
        return bool(self.axes.columns.namings or self.entries.namings)


def kept(value: Any, name: str) -> Any:
    """A copy of a set's argument, with its labels if it has any."""
    value = labelled(value)
    array = _convert.real_array(value, name)
    return value.copy() if _labels.labels_of(value) else array.copy()
