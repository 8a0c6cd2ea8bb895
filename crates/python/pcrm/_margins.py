"""The constraints of raking: weighted sums of records must meet known totals."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _convert, _labels
from ._frames import as_labels
from ._model import Model


def margins(records: Any, totals: Mapping[Any, Any]) -> Model:
    """Make a model on one weight for each record, for `project` with ``distance="entropy"``. This needs SciPy.

    Args:
        records: A frame, or a mapping from names to columns. A table of any dimension in long form is such a
            frame too, and its cells are the weights.
        totals: Maps a categorical column to its levels' totals, as a dict or a Series, and a numeric column to one
            number. A tuple of columns has a total for each combination of levels.

    Raises:
        ValueError: If a level has no total, or a record lacks a value.
    """
    from scipy.sparse import csc_matrix, csr_matrix

    if not totals:
        raise ValueError("totals is empty; map each column to its totals")
    index = _labels.labels_of(records)[:1]
    rows: list[Any] = []
    values: list[Any] = []
    b: list[Any] = []
    names: list[str] = []
    for key, given in totals.items():
        columns = [_column(records, name, index) for name in (key if isinstance(key, tuple) else [key])]
        title = " × ".join(map(str, key)) if isinstance(key, tuple) else str(key)
        if hasattr(given, "items"):
            given = dict(given.items())
            rows.append(len(b) + _places(columns, given, title))
            values.append(1.0)
            b += given.values()
            names += [
                f"{title} = {', '.join(map(str, level)) if isinstance(level, tuple) else level}" for level in given
            ]
        else:
            rows.append(len(b))
            values.append(_convert.vector(columns[0], f"the column {title!r}, which has one total,"))
            b.append(given)
            names.append(title)
    count = len(columns[0])
    places, entries = np.empty((count, len(rows)), np.int32), np.empty((count, len(rows)))
    for number, (row, value) in enumerate(zip(rows, values, strict=True)):
        places[:, number], entries[:, number] = row, value
    starts = np.arange(0, places.size + 1, len(rows), dtype=np.int32 if places.size < 2**31 else np.int64)
    A = csc_matrix((entries.ravel(), places.ravel(), starts), shape=(len(b), count))
    none, free = (csr_matrix((0, count)), np.zeros(0), np.zeros(0)), np.full(count, np.inf)
    sides = _convert.vector(b, "the totals")
    return Model(A, sides, none, (-free, free), index[0] if index else (), tuple(names), (), (), is_open=True)


def _column(records: Any, name: Any, index: Any) -> Any:
    try:
        column = records[name]
    except KeyError:
        raise ValueError(f"totals names the column {name!r}, which the records lack") from None
    if not hasattr(column, "isna"):
        column = np.asarray(column)
    is_missing = column.isna().to_numpy() if hasattr(column, "isna") else column != column
    if column.dtype == object:
        is_missing = is_missing | np.array([value is None for value in column], bool)
    for place in np.argwhere(is_missing)[:1]:
        raise ValueError(f"the column {name!r} lacks a value in record {_convert.place(place, index)}")
    return column


def _places(columns: list[Any], totals: Mapping[Any, Any], title: str) -> NDArray[Any]:
    """Each record's place among the `totals`."""
    codes, levels = _levels(columns[0])
    for column in columns[1:]:
        others, names = _levels(column)
        pairs, codes = np.unique(codes * len(names) + others, return_inverse=True)
        levels = [(*_as_tuple(levels[pair // len(names)]), names[pair % len(names)]) for pair in pairs]
    places = _labels.locate(as_labels(levels), as_labels(list(totals)))
    if lacking := [level for level, place in zip(levels, places, strict=True) if place is None]:
        raise ValueError(f"{title!r} has no total for {_labels.listed(lacking)}")
    return np.array(places, np.int32)[codes]  # type: ignore[no-any-return]


def _as_tuple(level: Any) -> tuple[Any, ...]:
    return level if isinstance(level, tuple) else (level,)


def _levels(column: Any) -> tuple[NDArray[Any], list[Any]]:
    # pandas hashes where NumPy sorts.
    if (pandas := sys.modules.get("pandas")) is not None:
        codes, levels = pandas.factorize(column)
    else:
        levels, codes = np.unique(column, return_inverse=True)
    return codes, levels.tolist()
