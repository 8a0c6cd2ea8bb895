"""Constraints with names: from an MPS file, from rules in words, or from a summing matrix."""

import csv
import io
import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _align, _columns, _convert, _labels, _native
from ._convert import Array
from ._frames import as_labels, labelled
from ._labels import Labels


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A polyhedron with names, which `project` and `Projector` take in place of `A` and `b`.

    Rows with equal sides are the equations and the others the inequalities, each in the file's order.
    """

    A: Any
    """A SciPy sparse matrix."""
    b: Array
    inequalities: tuple[Any, Array, Array]
    """``(G, at_least, at_most)``."""
    bounds: tuple[Array, Array]
    """``(lower, upper)``."""
    labels: Any
    """The names of the unknowns, as a tuple or an index. It is empty if they have none."""
    equation_labels: tuple[str, ...]
    inequality_labels: tuple[str, ...]
    notes: tuple[str, ...]
    """What was ignored or assumed."""
    is_open: bool = False
    """Whether readings that it does not name may stand beside its own, as they may beside rules."""
    text: bytes | None = None
    """Rules as they were written, which is how `check` takes them."""
    unquoted: tuple[str, ...] = ()
    """What the rules have as a number or a rule's name, though a reading might have that label."""
    only_parts: tuple[tuple[int, int], ...] = ()
    """In a hierarchy: each bottom series that is some total's only part, and that total."""
    conflict: str | None = None
    """Why it has no point, where that is plain from its data."""

    def __repr__(self) -> str:
        sizes = f"equations={len(self.b)}, inequalities={len(self.inequality_labels)}, unknowns={self.A.shape[1]}"
        return f"Model({sizes}, notes={self.notes})"


def _bound(model: Model, readings: Labels, unmeasured: Labels | None) -> tuple[list[int], list[int]]:
    """Each name's place among the `readings` or after them, and the names that come after."""
    names = as_labels(model.labels)
    if isinstance(model.labels, tuple):
        texts = _labels.levels(names)[0][0]
        places, lacking, doubts = _native.bind_names(texts, model.unquoted, model.only_parts, _labels.levels(readings))
        for doubt in doubts:
            _labels.warn(doubt)
    else:
        found = range(len(names)) if _labels.are_equal(names, readings) else _labels.locate(names, readings)
        lacking, after = [j for j, place in enumerate(found) if place is None], itertools.count(len(readings))
        places = [next(after) if place is None else place for place in found]
    excuses = [None] * len(lacking) if unmeasured is None else _labels.locate(names[lacking], unmeasured)
    for j, excuse in zip(lacking, excuses, strict=True):
        if excuse is None:
            nearest = _native.nearest_label(str(names[j]), _labels.levels(readings))
            raise ValueError(
                f"the rules use {names[j]!r}, which the readings lack or repeat; the nearest label is {nearest!r}. "
                "To have a projection compute it, give it a sigma of inf"
            )
    return places, lacking


def places_in(model: Model, readings: Labels) -> list[int]:
    """The place of each of the model's names, all of which the `readings` must have."""
    if not len(model.labels):
        raise ValueError("the model's unknowns have no names, so give an array with a column for each")
    return _bound(model, readings, None)[0]


def for_readings(model: Model, readings: Labels, unmeasured: Labels | None) -> tuple[Model, Any]:
    """An open model whose unknowns are these `readings` and then its `unmeasured` names, and which are unused."""
    from scipy.sparse import csr_matrix

    places, lacking = _bound(model, readings, unmeasured)
    labels = as_labels([*readings, *as_labels(model.labels)[lacking]]) if lacking else readings
    moves = csr_matrix((np.ones(len(places)), (range(len(places)), places)), shape=(len(places), len(labels)))
    lower, upper, unused = np.full(len(labels), -np.inf), np.full(len(labels), np.inf), np.ones(len(labels), bool)
    lower[places], upper[places], unused[places] = *model.bounds, False
    G, at_least, at_most = model.inequalities
    inequalities = G @ moves, at_least, at_most
    return replace(model, A=model.A @ moves, inequalities=inequalities, bounds=(lower, upper), labels=labels), unused


def _model(parts: Any, *, is_open: bool, text: bytes | None = None) -> Model:
    from scipy.sparse import csr_matrix

    kinds, bounds, labels, notes, (unquoted, only_parts) = parts
    A, G = (csr_matrix((kind[2], kind[:2]), shape=(len(kind[3]), len(bounds[0]))) for kind in kinds)
    (*_, b, _, equations), (*_, at_least, at_most, inequalities) = kinds
    names = tuple(labels), tuple(equations), tuple(inequalities)
    return Model(
        A, b, (G, at_least, at_most), bounds, *names, tuple(notes), is_open, text, tuple(unquoted), tuple(only_parts)
    )


def rules(text: str | os.PathLike[str] | Iterable[object]) -> Model:
    """Make a model of linear rules that are written with names.

    >>> rules("mixer: feed + recycle = mixed").equation_labels
    ('mixer',)

    Args:
        text: The rules, one on a line; or a `pathlib.Path` to them; or a list or a column of them; or a frame, a
            CSV file or a sheet with a column of names and one of rules. Names with
            spaces are quoted, ``#`` begins a comment, and ``0 <= bleed <= 1e3`` is a range.

    Raises:
        ValueError: For a mistake, with its line and its place.
    """
    name = "the rules"
    if isinstance(text, os.PathLike):
        with open(text, "rb") as file:
            name, written = os.fsdecode(text), file.read()
    elif isinstance(text, str):
        if text.endswith((".rules", ".csv", ".xlsx")) and "=" not in text:
            raise ValueError(f"{text!r} holds no rule; to read that file, pass pathlib.Path({text!r})")
        written = text.encode()
    elif (table := _columns.Table.of(text)) is not None and len(table.names) > 1:
        rows = zip(*(map(_line, table.column(place)) for place in range(len(table.names))), strict=True)
        csv.writer(out := io.StringIO(), quoting=csv.QUOTE_ALL).writerows([table.names, *rows])
        written = out.getvalue().encode()
    else:
        written = "\n".join(map(_line, text.to_numpy().ravel() if hasattr(text, "to_numpy") else text)).encode()
    return _model(_native.read_rules(name, written), is_open=True, text=written)


def _line(cell: Any) -> str:
    """An empty cell is None, NaN or pandas' NA."""
    return "" if cell is None or str(cell) in ("nan", "<NA>") else str(cell).replace("\n", " ")


def hierarchy(sums: Any, levels: Iterable[Iterable[str] | str] | None = None) -> Model:
    """Make a model in which totals are the sums of their bottom series.

    Args:
        sums: A summing matrix with a row for each total and a column for each bottom series: dense, sparse or a
            frame. It may have the bottom series' own rows too. The unknowns are its rows, and then the bottom series
            that have none. With `levels`, it is a frame of keys, with a row for each bottom series or many.
        levels: The keys' columns for each level, from the top, such as ``[[], ["state"], ["state", "shop"]]``. The
            last level is the bottom, and an empty one is the ``total`` of all. Labels are joined by ``/``.
    """
    from scipy.sparse import coo_matrix

    if levels is not None:
        return _of_keys(sums, [level.split("/") if isinstance(level, str) else list(level) for level in levels])
    sums = labelled(sums)
    if (
        hasattr(sums, "select_dtypes")
        and len(text := sums.columns.difference(sums.select_dtypes(["number", "bool"]).columns)) == 1
    ):
        sums = sums.set_index(text[0])
    labels = _labels.labels_of(sums) or (None, None)
    entries = coo_matrix(
        sums if _convert.is_sparse(sums) else _align.dense_matrix(sums, "sums", _align.Axis(), _align.Axis())
    )
    entries.sum_duplicates()
    places = [np.asarray(part, np.int64) for part in (entries.row, entries.col)]
    names = [_labels.levels(each) for each in labels]
    return _model(
        _native.hierarchy(entries.shape, places, _convert.real_array(entries.data, "sums"), names), is_open=True
    )


def _of_keys(keys: Any, levels: list[list[str]]) -> Model:
    table = _columns.Table.of(keys)
    names = list(keys if table is None else table.names)
    wanted = {_labels.text(name).lower() for level in levels for name in level}
    places = [place for place, name in enumerate(names) if _labels.text(name).lower() in wanted]
    # With a name that is not there, all the columns are passed on, so that the message can list them.
    places = places if len(places) >= len(wanted - {"total"}) > 0 else list(range(len(names)))
    columns = [keys[names[place]] if table is None else table.column(place) for place in places]
    coded = [
        _columns.coded(names[place], *_columns.distinct(each)) for place, each in zip(places, columns, strict=True)
    ]
    return _model(_native.hierarchy_of_keys(coded, [list(map(str, level)) for level in levels]), is_open=True)


def read_mps(path: str | os.PathLike[str]) -> Model:
    """Read the rows and bounds of an MPS file: fixed or free, perhaps gzipped.

    The objective and integer markers are ignored.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is no MPS file, or has constraints that are not linear.
    """
    with open(path, "rb") as file:
        return _model(_native.read_mps(os.fsdecode(path), file.read()), is_open=False)
