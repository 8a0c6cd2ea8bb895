"""The constraints of raking: weighted sums of records must meet known totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import _columns, _convert, _labels, _native
from ._columns import Coded, Table
from ._frames import as_labels
from ._model import Model


class Records:
    """A frame or a mapping, whose columns are found by name."""

    def __init__(self, records: Any) -> None:
        self._given, self.table = records, Table.of(records)
        self.index = _labels.labels_of(records)[:1]
        if self.table is not None:
            self.names = list(self.table.names)
        else:
            self.names = list(records.dtype.names if hasattr(records, "dtype") else records.keys())

    def _column(self, name: Any, user: str) -> Any:
        if name in self.names and self.table is not None:
            return self.table.column(self.names.index(name))
        if name in self.names:
            return self._given[name]
        if self.index and name in self.index[0].names:
            return self.index[0].get_level_values(name)
        raise ValueError(f"{user} names the column {name!r}, which the records lack")

    def _refuse_gaps(self, name: Any, is_gap: Any) -> None:
        for place in np.argwhere(is_gap)[:1]:
            raise ValueError(f"the column {name!r} lacks a value in record {_convert.place(place, self.index)}")

    def coded(self, name: Any, user: str = "totals") -> Coded:
        codes, levels = _columns.distinct(self._column(name, user))
        if None in levels:
            self._refuse_gaps(name, codes == levels.index(None))
        return _columns.coded(name, codes, levels)

    def numbers(self, name: Any, user: str = "totals") -> _convert.Array:
        title = f"the column {name!r}" + ", which has one total," * (user == "totals")
        values = _convert.vector(_convert.with_gaps(self._column(name, user), title), title)
        self._refuse_gaps(name, np.isnan(values))
        return values


def _by_level(records: Records, names: Any, levels: _labels.Levels, totals: Any) -> _native.Margin:
    columns = [records.coded(name) for name in names]
    try:
        return _native.Margin.of_levels(columns, levels, _convert.vector(totals, "the totals").tolist())
    except ValueError as error:
        raise ValueError(str(error).replace('"', "'")) from None


def native_margins(records: Records, totals: Any) -> list[_native.Margin]:
    """From a mapping, or from a frame with the columns variable, level and total."""
    if (table := Table.of(totals)) is not None:
        return _of_table(records, table)
    if not totals:
        raise ValueError("totals is empty; map each column to its totals")
    margins = []
    for key, given in totals.items():
        if not hasattr(given, "items"):
            total = _convert.vector([given], "the totals")[0]
            margins.append(_native.Margin.of_numbers(str(key), records.numbers(key), total))
            continue
        if _columns.is_pandas(given) and given.ndim == 2:
            given = given.stack()
        labels = given.index if _columns.is_pandas(given) else as_labels(list(given))
        values = given if _columns.is_pandas(given) else list(given.values())
        margins.append(_by_level(records, key if isinstance(key, tuple) else [key], _labels.levels(labels), values))
    return margins


def _of_table(records: Records, table: Table) -> list[_native.Margin]:
    places = _labels.locate(as_labels(["variable", "level", "total"]), table.names)
    if None in places and len(table.names) != 3:
        raise ValueError(
            f"totals has the columns {_labels.listed(table.names)}, but variable, level and total are needed"
        )
    variable, level, total = range(3) if None in places else (place or 0 for place in places)
    variables, labels = (_columns.coded("", *_columns.distinct(table.column(place))) for place in (variable, level))
    values = table.numbers([total], "totals")[:, 0].tolist()
    margins = []
    for used, totals, levels in _native.group_totals(variables, labels, values, list(map(str, records.names))):
        names = [records.names[place] for place in used]
        if levels is None:
            margins.append(_native.Margin.of_numbers(str(names[0]), records.numbers(names[0]), totals[0]))
        else:
            margins.append(_by_level(records, names, (levels, list(map(str, names))), totals))
    return margins


def margins(records: Any, totals: Mapping[Any, Any] | Any) -> Model:
    """Make a model on one weight for each record, for `project` with ``distance="entropy"``. See also `rake`.

    Args:
        records: A frame, or a mapping from names to columns. A table of any dimension in long form is such a
            frame too, and its cells are the weights.
        totals: Maps a categorical column to its levels' totals, as a dict or a Series, and a numeric column to one
            number. A tuple of columns has a total for each combination of levels. Or it is a frame with the columns
            ``variable``, ``level`` and ``total``.

    Raises:
        ValueError: If a level has no total or several, or a record lacks a value.
    """
    from scipy.sparse import csc_matrix, csr_matrix

    given = Records(records)
    variables = native_margins(given, totals)
    labelled_totals: list[tuple[str, float]] = []
    rows, factors = [], []
    for margin in variables:
        places, values = margin.entries()
        rows.append(places + len(labelled_totals))
        factors.append(values)
        labelled_totals += margin.totals()
    if len(lengths := set(map(len, rows))) > 1:
        raise ValueError(f"the records' columns differ in length: {sorted(lengths)}")
    names, b = zip(*labelled_totals, strict=True)
    count, size = len(rows[0]), len(rows) * len(rows[0])
    starts = np.arange(0, size + 1, len(rows), dtype=np.int32 if size < 2**31 else np.int64)
    A = csc_matrix((np.stack(factors, 1).ravel(), np.stack(rows, 1).ravel(), starts), shape=(len(b), count))
    none, free = (csr_matrix((0, count)), np.zeros(0), np.zeros(0)), np.full(count, np.inf)
    labels, conflict = given.index[0] if given.index else (), _native.Margin.disagreement(variables)
    return Model(A, np.array(b), none, (-free, free), labels, names, (), (), is_open=True, conflict=conflict)
