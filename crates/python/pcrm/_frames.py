"""Frames that are not pandas': xarray, polars, and whatever narwhals knows. None of them is imported here first."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_labels(names: Any) -> Any:
    """An index if pandas is in use, and otherwise an array of objects."""
    if hasattr(names, "tolist") and not isinstance(names, np.ndarray):
        return names
    if (pandas := sys.modules.get("pandas")) is not None:
        return pandas.Index(list(names))
    return np.fromiter(names, dtype=object, count=len(names))


@dataclass(frozen=True)
class Kind:
    """What it takes to give a result the form of the caller's frame."""

    library: str
    names: tuple[str, ...]
    """xarray's dimensions, or a frame's columns of labels."""

    def build(self, values: NDArray[Any], axes: Sequence[Any]) -> Any:
        if self.library == "xarray":
            coordinates = {name: labels for name, labels in zip(self.names, axes, strict=False) if labels is not None}
            return __import__("xarray").DataArray(values, coordinates, self.names[: values.ndim])
        rows = [] if axes[0] is None else [label if isinstance(label, tuple) else (label,) for label in axes[0]]
        columns: dict[str, Any] = dict(zip(self.names, map(list, zip(*rows, strict=True)), strict=False))
        titles = ["x"] if values.ndim == 1 else range(values.shape[1]) if axes[1] is None else axes[1]
        columns |= zip(map(str, titles), values.reshape(len(values), -1).T, strict=True)
        if self.library == "polars":
            return __import__("polars").DataFrame(columns)
        return __import__("narwhals").from_dict(columns, backend=self.library).to_native()


@dataclass(frozen=True)
class Labelled:
    """An array with labels along each axis."""

    values: NDArray[Any]
    axes: tuple[Any, ...]
    kind: Kind

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.values, dtype)

    @property
    def ndim(self) -> int:
        return self.values.ndim

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def copy(self) -> "Labelled":
        return Labelled(self.values.copy(), self.axes, self.kind)


def labelled(value: Any) -> Any:
    """A foreign frame with its labels, and anything else as it is. A frame's text and dates label its rows."""
    library = type(value).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "pandas", "scipy", __package__):
        return value
    if library == "xarray" and hasattr(value, "dims") and hasattr(value, "to_numpy"):
        return Labelled(value.to_numpy(), tuple(map(value.get_index, value.dims)), Kind(library, value.dims))
    frame = value if library == "polars" else _by_narwhals(value)
    if not hasattr(frame, "schema"):
        return value
    numbers = [name for name, kind in frame.schema.items() if kind.is_numeric() or str(kind) in ("Boolean", "Null")]
    others = tuple(name for name in frame.columns if name not in numbers)
    levels = [frame[name].to_list() for name in others]
    rows = as_labels(
        range(len(frame)) if not levels else levels[0] if len(levels) == 1 else list(zip(*levels, strict=True))
    )
    if len(levels) > 1 and hasattr(rows, "names"):
        rows.names = others
    return Labelled(frame.select(numbers).to_numpy(), (rows, as_labels(numbers)), Kind(library, others))


def _by_narwhals(value: Any) -> Any:
    if not any(hasattr(value, mark) for mark in ("__arrow_c_stream__", "__dataframe__", "__narwhals_dataframe__")):
        return None
    try:
        return __import__("narwhals").from_native(value, eager_only=True)
    except (ImportError, TypeError):
        return None
