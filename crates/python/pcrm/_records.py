"""A frame whose labels name the unknowns: its numbers for the solver, and the whole frame for the way back."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _columns, _labels, _native
from ._columns import Table
from ._convert import Array
from ._frames import Kind, Labelled, as_labels, labelled
from ._labels import Labels


def _places(own: Labels, given: Labels | None) -> Any:
    """The index that puts an axis with the `given` labels back into the frame's `own` order."""
    if given is None or _labels.are_equal(own, given[: len(own)]):
        return slice(len(own))
    places = _labels.locate(own, given)
    return slice(len(own)) if None in places else places


@dataclass(frozen=True, eq=False)
class Whole(Kind):
    """The caller's frame, into which results are put back."""

    kept: Any
    kept_places: list[int]
    columns: Labels
    places: list[int]
    """The columns that gave numbers."""
    unknowns: Labels


@dataclass(frozen=True, eq=False)
class Wide(Whole):
    """A case in each row."""

    spare: dict[int, Array] = field(default_factory=dict)
    """The numbers that no rule uses. Unless they moved, their columns keep their own type."""

    def build(self, values: NDArray[Any], axes: Any) -> Any:
        new = dict(zip(self.places, values[:, _places(self.unknowns, axes[1])].T, strict=True))
        new = {
            place: column
            for place, column in new.items()
            if place not in self.spare or not np.array_equal(column, self.spare[place], equal_nan=True)
        }
        count, names = len(self.unknowns), self.columns
        if values.shape[1] > count:
            new |= dict(enumerate(values[:, count:].T, len(names)))
            names = as_labels([*names, *axes[1][count:]])
        return _columns.rebuilt(self.kept, names, self.kept_places, new)


@dataclass(frozen=True, eq=False)
class Long(Whole):
    """An unknown and a case in each row, and a set of cases in each column of numbers."""

    cases: Labels
    rows: tuple[NDArray[Any], NDArray[Any]]
    """Each row's unknown, and its case within a set."""
    is_series: bool = False

    def build(self, values: NDArray[Any], axes: Any) -> Any:
        values = values.reshape(len(values), -1)[_places(self.unknowns, axes[0])]
        values = values[:, _places(self.cases, axes[1] if len(axes) > 1 else None)]
        sets = values.reshape(len(values), len(self.places), -1)[self.rows[0], :, self.rows[1]]
        frame = _columns.rebuilt(self.kept, self.columns, self.kept_places, dict(zip(self.places, sets.T, strict=True)))
        return frame.iloc[:, 0] if self.is_series else frame

    @property
    def sets(self) -> Labels:
        return self.columns[self.places]


def take(value: Any, name: str, names: Labels | None, *, is_open: bool = False) -> Any:
    """Like `labelled`, but the unknowns' `names` pick a frame's columns, or show that it is long.

    With `is_open`, it may have further readings.
    """
    if names is None or isinstance(value, (np.ndarray, Labelled)) or (_labels.is_numbering(names) and not is_open):
        return labelled(value, name)
    if _columns.is_pandas(value) and value.ndim == 1:
        return long(value, name, names) or value
    if (table := Table.of(value)) is None:
        return labelled(value, name)
    # Comparing a year of dates with some names would take longer than the solve.
    used = [] if _labels.is_time(table.names) != _labels.is_time(names) else _labels.locate(names, table.names)
    if len(places := sorted(place for place in used if place is not None)) >= min(2, len(names)):
        return _wide(value, table, name, places, is_open)
    return long(value, name, names) or labelled(_indexed(value, table, names), name)


def _indexed(value: Any, table: Table, names: Labels) -> Any:
    """A pandas frame whose first column holds the `names` gets that for its index."""
    if table.is_pandas and len(table.names) > 1 and not table.is_numeric(0):
        is_labels = _labels.shared(names, as_labels(table.column(0).tolist())) > 0
        return value.set_index(table.names[0]) if is_labels else value
    return value


def _wide(value: Any, table: Table, name: str, used: list[int], is_open: bool) -> Any:
    others = sorted(set(range(len(table.names))) - set(used))
    texts = [place for place in others if not table.is_numeric(place)]
    keys = [*table.ids, *texts]
    if table.is_pandas and not (keys or (others and is_open)):
        return value
    counts = Counter(table.names)
    single = [place for place in others if place not in texts and counts[table.names[place]] == 1]
    spare = {place: table.numbers([place], name)[:, 0] for place in single}
    spare = {place: column for place, column in spare.items() if not (is_open and np.isinf(column).any())}
    places = sorted([*used, *spare])
    if name == "sigma" and not all(map(table.is_numeric, used)):
        values = np.array([np.asarray(table.column(place), object) for place in places]).T
    else:
        values = table.numbers(places, name)
    kind = Wide(table.library, (), table.kept(others), others, table.names, places, table.names[places], spare)
    return Labelled(values, (table.row_labels(keys if table.is_pandas else texts or keys), kind.unknowns), kind)


def long(value: Any, name: str, names: Labels | None) -> Labelled | None:
    """A long table's numbers, with a row for each unknown. Without the `names`, its column of series is guessed."""
    is_series = _columns.is_pandas(value) and value.ndim == 1
    table = Table.of(value.to_frame() if is_series else value)
    if table is None or not len(table) or (names is not None and isinstance(names[0], tuple)):
        return None
    index = table.frame.index if table.is_pandas else None
    is_plain = index is None or (index.nlevels == 1 and (index.is_unique or index.name is None))
    sets = [place for place in range(len(table.names)) if table.is_numeric(place) and not table.is_boolean(place)]
    texts = sorted(set(range(len(table.names))) - set(sets))
    if not sets or (is_plain and not texts and "unique_id" not in table.names):
        return None

    # An index that only counts the rows would tell every row from every other.
    levels = [] if index is None or (is_plain and index.name is None) else range(index.nlevels)
    sources: list[tuple[Any, int | None, Any]] = [(index.names[k], None, index.get_level_values(k)) for k in levels]  # type: ignore[union-attr]
    sources += [(table.names[place], place, table.column(place)) for place in texts]
    count = len(sources)
    whole = [place for place in sets if np.asarray(table.column(place)).dtype.kind in "iu"]
    sources += [(table.names[place], place, table.column(place)) for place in whole]
    columns = [_columns.distinct(source[2]) for source in sources]
    coded = [_columns.coded(source[0], *column) for source, column in zip(sources, columns, strict=True)]
    found = _native.find_long(coded, count, len(sets), None if names is None else _labels.levels(names))
    if found is None and names is not None and name != "sigma" and len(texts) > (0 if table.is_pandas else 1):
        found = _one_case(columns[:count], names)
    if found is None:
        return None

    series, keys, descriptions, cases, first_rows = found
    sets = [place for place in sets if all(sources[k][1] != place for k in [series, *keys, *descriptions])]
    codes, unknowns = columns[series]
    values = np.full((len(unknowns), len(sets), len(first_rows)), np.nan)
    values[codes, :, cases] = table.numbers(sets, name)
    times = [tuple(columns[k][1][columns[k][0][row]] for k in keys) for row in first_rows]
    labels = [(table.names[place],) * (len(sets) > 1 or not keys) + time for place in sets for time in times]
    axes = as_labels(unknowns), as_labels([label[0] if len(label) == 1 else label for label in labels])
    others = sorted(set(range(len(table.names))) - set(sets))
    frame = table.kept(others), others, table.names, sets
    kind = Long(table.library, (), *frame, *axes, (codes, cases), is_series)
    return Labelled(values.reshape(len(unknowns), -1), axes, kind)


def _one_case(columns: list[tuple[NDArray[Any], list[Any]]], names: Labels) -> Any:
    """Like `find_long`, for a table with one row for each unknown and remarks beside its labels."""
    for place, (codes, levels) in enumerate(columns):
        if len(levels) == len(codes) and 2 * _labels.shared(names, as_labels(levels)) > len(names):
            return place, [], [], np.zeros(len(codes), int), [0]
    return None
