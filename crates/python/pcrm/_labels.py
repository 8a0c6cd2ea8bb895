"""Labels as the native pairing rule takes them. This module never imports pandas."""

import datetime
import inspect
import sys
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from . import _native
from ._frames import Labelled

Labels = Any
"""A `pandas.Index`, or an array of objects where pandas is not in use."""
Levels = tuple[list[list[str]], list[str]]

_MOST_NAMED = 5


class LabelWarning(UserWarning):
    """An argument could be read in two ways, or was matched by position though it has labels."""


def warn(message: str, category: type[Warning] = LabelWarning) -> None:
    """Warns in the name of the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def labels_of(value: object) -> Sequence[Labels]:
    """The labels along each axis of a Series or a frame, and nothing for anything else."""
    # Whoever holds a pandas object has imported pandas already.
    pandas = sys.modules.get("pandas")
    if isinstance(value, Labelled) or (pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))):
        return tuple(value.axes)
    return ()


def text(label: object) -> str:
    """The label as a table's cell would show it."""
    if isinstance(label, tuple):
        return ", ".join(map(text, label))
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(label).strip()


def listed(labels: Iterable[object]) -> str:
    """The first few labels, for a message."""
    texts = [repr(text(label)) for label in labels]
    rest = f" and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + rest


def levels(labels: Labels | None) -> Levels:
    """The labels' texts, level by level, and the levels' names."""
    items = [] if labels is None else labels.tolist()
    if (
        items
        and isinstance(items[0], tuple)
        and all(type(item) is tuple and len(item) == len(items[0]) for item in items)
    ):
        names = ["" if name is None else str(name) for name in getattr(labels, "names", ())]
        return [list(map(text, level)) for level in zip(*items, strict=True)], names
    return [[item if type(item) is str else text(item) for item in items]], []


def is_numbering(labels: Labels) -> bool:
    """Whether they only count: 0, 1, 2, … or 1, 2, 3, … or R's V1, V2, V3, …"""
    if type(labels).__name__ == "RangeIndex":
        return labels.start in (0, 1) and labels.step == 1
    return any(
        all(text(label) == f"{prefix}{number}" for number, label in enumerate(labels, first))
        for prefix, first in [("", 0), ("", 1), ("V", 1), ("column_", 0)]
    )


def is_time(labels: Labels) -> bool:
    return len(labels) > 0 and (isinstance(labels[0], (datetime.date, np.datetime64)) or hasattr(labels[0], "freqstr"))


def are_equal(own: Labels, given: Labels) -> bool:
    if hasattr(own, "equals") and hasattr(given, "equals"):
        return bool(own.equals(given)) and (own.nlevels == 1 or own.names == given.names)
    return len(own) == len(given) and own.tolist() == given.tolist()


def locate(own: Labels, given: Labels) -> list[int | None]:
    """For each of the `own` labels its place among the `given` ones, where it has exactly one."""
    return _native.locate_labels(levels(own), levels(given))


def shared(own: Labels, given: Labels) -> int:
    """How many real labels the two lists have in common."""
    if is_numbering(own) or is_numbering(given):
        return 0
    return len(own) if are_equal(own, given) else sum(place is not None for place in locate(own, given))


def order(own: Labels, own_name: str, given: Labels, name: str) -> slice | list[int] | str:
    """Where each of the `own` labels is among the `given` ones, or else "position" or "unrelated".

    Raises ValueError if they match only in part, or repeat.
    """
    if are_equal(own, given):
        return slice(None)
    first, second = levels(own), levels(given)
    kind, places = _native.pair_labels(first, second)
    if kind != "mismatched":
        return places if kind == "paired" else kind
    faults = [
        f"{fault} in {title}: {found.replace(chr(34), chr(39))}"
        for title, lists in [(own_name, (first, second)), (name, (second, first))]
        for fault, found in zip(["only", "repeated"], _native.label_faults(*lists), strict=True)
        if found
    ]
    raise ValueError(
        f"the labels of {name} do not match those of {own_name}: {'; '.join(faults)}. "
        "Correct the labels, or pass .to_numpy() to match by position"
    )
