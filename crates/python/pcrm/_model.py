"""Constraints with names: from an MPS file, from rules in words, or from a summing matrix."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _align, _convert, _labels, _native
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

    def __repr__(self) -> str:
        sizes = f"equations={len(self.b)}, inequalities={len(self.inequality_labels)}, unknowns={self.A.shape[1]}"
        return f"Model({sizes}, notes={self.notes})"


def for_readings(model: Model, readings: Labels, unmeasured: Labels | None) -> tuple[Model, Any]:
    """An open model whose unknowns are these `readings` and then its `unmeasured` names, and which are unused."""
    from scipy.sparse import csr_matrix

    names = as_labels(model.labels)
    places, labels = _labels.locate(names, readings), readings
    lacking = [j for j, place in enumerate(places) if place is None]
    excuses = [None] * len(lacking) if unmeasured is None else _labels.locate(names[lacking], unmeasured)
    for number, (j, excuse) in enumerate(zip(lacking, excuses, strict=True)):
        if excuse is None:
            nearest = _native.nearest_label(str(names[j]), _labels.levels(readings))
            raise ValueError(
                f"the rules use {names[j]!r}, which the readings lack or repeat; the nearest label is {nearest!r}. "
                "To have it computed, give it a sigma of inf"
            )
        places[j] = len(readings) + number
    if lacking:
        labels = as_labels([*readings, *names[lacking]])
    moves = csr_matrix((np.ones(len(places)), (range(len(places)), places)), shape=(len(places), len(labels)))
    lower, upper, unused = np.full(len(labels), -np.inf), np.full(len(labels), np.inf), np.ones(len(labels), bool)
    lower[places], upper[places], unused[places] = *model.bounds, False  # type: ignore[index]
    G, at_least, at_most = model.inequalities
    inequalities = G @ moves, at_least, at_most
    return replace(model, A=model.A @ moves, inequalities=inequalities, bounds=(lower, upper), labels=labels), unused


def _model(parts: Any, *, is_open: bool) -> Model:
    from scipy.sparse import csr_matrix

    kinds, bounds, labels, notes = parts
    A, G = (csr_matrix((kind[2], kind[:2]), shape=(len(kind[3]), len(bounds[0]))) for kind in kinds)
    (*_, b, _, equations), (*_, at_least, at_most, inequalities) = kinds
    names = tuple(labels), tuple(equations), tuple(inequalities)
    return Model(A, b, (G, at_least, at_most), bounds, *names, tuple(notes), is_open)


def rules(text: str | os.PathLike[str] | Iterable[object]) -> Model:
    """Make a model of linear rules that are written with names. This needs SciPy.

    >>> rules("mixer: feed + recycle = mixed").equation_labels
    ('mixer',)

    Args:
        text: The rules, one on a line; or a `pathlib.Path` to them; or a list or a column of them. Names with
            spaces are quoted, ``#`` begins a comment, and ``0 <= bleed <= 1e3`` is a range.

    Raises:
        ValueError: For a mistake, with its line and its place.
    """
    if isinstance(text, os.PathLike):
        with open(text, "rb") as file:
            return _model(_native.read_rules(os.fsdecode(text), file.read()), is_open=True)
    if not isinstance(text, str):
        cells = text.to_numpy().ravel() if hasattr(text, "to_numpy") else text
        # An empty cell is None, or NaN.
        text = "\n".join("" if cell is None or cell != cell else str(cell).replace("\n", " ") for cell in cells)
    elif text.endswith(".rules") and "=" not in text:
        raise ValueError(f"{text!r} holds no rule; to read that file, pass pathlib.Path({text!r})")
    return _model(_native.read_rules("the rules", text.encode()), is_open=True)


def hierarchy(sums: Any) -> Model:
    """Make a model in which totals are the sums of their bottom series. This needs SciPy.

    Args:
        sums: A summing matrix with a row for each total and a column for each bottom series: dense, sparse or a
            frame. It may have the bottom series' own rows too. The unknowns are its rows, and then the bottom series
            that have none.
    """
    from scipy.sparse import coo_matrix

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


def read_mps(path: str | os.PathLike[str]) -> Model:
    """Read the rows and bounds of an MPS file: fixed or free, perhaps gzipped. This needs SciPy.

    The objective and integer markers are ignored.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is no MPS file, or has constraints that are not linear.
    """
    with open(path, "rb") as file:
        return _model(_native.read_mps(os.fsdecode(path), file.read()), is_open=False)
