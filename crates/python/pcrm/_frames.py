"""Frames that are not pandas': xarray, polars, and whatever narwhals knows. None of them is imported here first."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

DEVIATION = re.compile(r"\s*((\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*%?|inf)\s*", re.IGNORECASE)
"""A standard deviation as text, perhaps as a percentage."""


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


def dimensions_of(value: Any) -> tuple[str, ...]:
    """The names of a labelled xarray's dimensions, and nothing for anything else."""
    return value.kind.names if isinstance(value, Labelled) and value.kind.library == "xarray" else ()


def labelled(value: Any, name: str = "") -> Any:
    """A foreign frame with its labels, and anything else as it is. A frame's text and dates label its rows.

    For the argument of the `name` sigma, percentages are values too.
    """
    library = type(value).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "pandas", "scipy", __package__):
        return value
    if (xarray := sys.modules.get("xarray")) is not None and isinstance(value, xarray.DataArray):
        return Labelled(value.to_numpy(), tuple(map(value.get_index, value.dims)), Kind("xarray", value.dims))
    if (frame := by_narwhals(value)) is None:
        return value
    numbers = [title for title in frame.columns if _holds_values(frame[title], name == "sigma")]
    others = tuple(title for title in frame.columns if title not in numbers)
    levels = [frame[title].to_list() for title in others]
    rows = as_labels(
        range(len(frame)) if not levels else levels[0] if len(levels) == 1 else list(zip(*levels, strict=True))
    )
    if levels and hasattr(rows, "names"):
        rows.names = others
    if all(frame.schema[title].is_numeric() for title in numbers):
        values = frame.select(numbers).to_numpy()
    else:
        values = np.array([frame[title].to_list() for title in numbers], object).T
    return Labelled(values, (rows, as_labels(numbers)), Kind(frame.implementation.value, others))


def _holds_values(column: Any, may_be_shares: bool) -> bool:
    if column.dtype.is_numeric() or str(column.dtype) == "Boolean" or column.null_count() == len(column) > 0:
        return True
    texts = column.drop_nulls().to_list() if may_be_shares and str(column.dtype) == "String" else []
    return any("%" in text for text in texts) and all(DEVIATION.fullmatch(text) for text in texts)


def by_narwhals(value: Any) -> Any:
    """None for what is no frame, or is pandas' own."""
    if not any(hasattr(value, mark) for mark in ("__arrow_c_stream__", "__dataframe__", "__narwhals_dataframe__")):
        return None
    if (pandas := sys.modules.get("pandas")) is not None and isinstance(value, (pandas.Series, pandas.DataFrame)):
        return None
    import narwhals

    try:
        return narwhals.from_native(value, eager_only=True)
    except TypeError:
        return None
