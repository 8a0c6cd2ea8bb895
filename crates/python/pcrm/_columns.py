"""Any kind of frame as a list of columns. pandas is used directly, since its labels need not be strings."""

import decimal
import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _convert, _labels
from ._convert import Array
from ._frames import as_labels, by_narwhals

Coded = tuple[str, list[str], NDArray[np.uint32]]
"""A column's name, its distinct labels, and each row's place among those. A missing label is empty."""


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def distinct(column: Any) -> tuple[NDArray[Any], list[Any]]:
    """Each row's place among a column's distinct values, and those. None stands for a missing one."""
    if np.ma.isMaskedArray(column):
        column = np.where(np.ma.getmaskarray(column), None, column.data.astype(object))  # type: ignore[call-overload]
    # pandas hashes in compiled code.
    if (pandas := sys.modules.get("pandas")) is not None:
        codes, levels = pandas.factorize(column if hasattr(column, "dtype") else np.fromiter(column, object))
        if (is_missing := codes < 0).any():
            return np.where(is_missing, len(levels), codes), [*levels.tolist(), None]
        return codes, levels.tolist()
    places: dict[Any, int] = {}
    items = column.tolist() if hasattr(column, "tolist") else column
    return np.array([places.setdefault(item if item == item else None, len(places)) for item in items]), list(places)


def coded(name: object, codes: NDArray[Any], levels: Sequence[Any]) -> Coded:
    texts = ["" if level is None else _labels.text(level) for level in levels]
    return "" if name is None else str(name), texts, codes.astype(np.uint32)


class Table:
    """A frame's columns, by their places."""

    def __init__(self, frame: Any) -> None:
        self.frame, self.is_pandas = frame, is_pandas(frame)
        self.names = frame.columns if self.is_pandas else as_labels(frame.columns)
        self._types = list(frame.dtypes if self.is_pandas else frame.schema.values())

    @staticmethod
    def of(value: Any) -> "Table | None":
        """None for what is no frame."""
        frame = value if is_pandas(value) else by_narwhals(value)
        return Table(frame) if frame is not None and len(frame.shape) == 2 else None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def library(self) -> str:
        return "pandas" if self.is_pandas else str(self.frame.implementation.value)

    def column(self, place: int) -> Any:
        """A pandas Series, or an array or a list."""
        if self.is_pandas:
            return self.frame.iloc[:, place]
        series, kind = self.frame.get_column(self.frame.columns[place]), self._types[place]
        return series.to_numpy() if kind.is_numeric() and not series.null_count() else series.to_list()

    def is_numeric(self, place: int) -> bool:
        kind = self._types[place]
        if not self.is_pandas:
            return kind.is_numeric() or str(kind) == "Boolean" or self.frame[:, place].null_count() == len(self) > 0
        if kind != np.dtype(object):
            return kind.kind in "biuf"
        return all(isinstance(item, (numbers.Real, decimal.Decimal)) for item in self.column(place).dropna())

    def is_boolean(self, place: int) -> bool:
        return str(self._types[place]).lower().startswith("bool")

    @property
    def ids(self) -> list[int]:
        """The columns that their names show to be labels, even if they hold numbers."""
        return [place for place, name in enumerate(self.names) if isinstance(name, str) and name.lower() == "id"]

    def numbers(self, places: Sequence[int], name: str) -> Array:
        """These columns, with NaN for a gap. Anything else is an error in the argument `name`."""
        if self.is_pandas:
            return _convert.with_gaps(self.frame.iloc[:, list(places)], name)
        values = np.empty((len(self), len(places)), order="F")
        for target, place in zip(values.T, places, strict=True):
            target[:] = _convert.with_gaps(self.column(place), f"the column {self.names[place]!r} of {name}")
        return values

    def row_labels(self, texts: Sequence[int]) -> Any:
        """pandas' index unless it only counts, or else the first of the `texts` that tells the rows apart, or all."""
        if self.is_pandas:
            if _labels.is_numbering(self.frame.index):
                for column in map(self.column, texts):
                    if column.is_unique:
                        return sys.modules["pandas"].Index(column)
            return self.frame.index
        columns = [self.frame[:, place].to_list() for place in texts]
        labels = as_labels(
            list(zip(*columns, strict=True)) if len(texts) > 1 else columns[0] if texts else range(len(self))
        )
        if texts and hasattr(labels, "names"):
            labels.names = [self.names[place] for place in texts]
        return labels

    def kept(self, places: Sequence[int]) -> Any:
        """What `rebuilt` needs, if only these columns stay. A pandas frame is copied, since it may change."""
        return self.frame.iloc[:, list(places)].copy() if self.is_pandas else self.frame.to_native()


def rebuilt(
    kept: Any, names: Any, kept_places: Sequence[int], new: Mapping[int, Array], *, gaps_are_null: bool = True
) -> Any:
    """A frame with these `names`, which has the `new` columns in their places and elsewhere the `kept` ones."""
    if (pandas := sys.modules.get("pandas")) is not None and is_pandas(kept):
        staying = [number for number, place in enumerate(kept_places) if place not in new]
        values = pandas.DataFrame(np.array(list(new.values())).reshape(len(new), len(kept)).T, kept.index)
        both = pandas.concat([kept.iloc[:, staying], values], axis=1)
        order = np.argsort([*(kept_places[number] for number in staying), *new])
        return both.iloc[:, order].set_axis(names, axis=1)
    import narwhals

    frame = by_narwhals(kept)
    backend = frame.implementation
    columns = [narwhals.from_numpy(new[place][:, None], [str(names[place])], backend=backend)[:, 0] for place in new]
    return frame.with_columns(column.fill_nan(None) if gaps_are_null else column for column in columns).to_native()
