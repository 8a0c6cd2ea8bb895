"""Pairing two lists of labels, by the same rule as the command. This module never imports pandas."""

import datetime
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

Labels = Any
"""A `pandas.Index`."""

_MOST_NAMED = 5


def labels_of(value: object) -> Sequence[Labels]:
    """The index of a Series, the index and columns of a frame, and nothing for anything else."""
    # Whoever holds a pandas object has imported pandas already.
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, (pandas.Series, pandas.DataFrame)):
        return ()
    return tuple(value.axes)


def _text(label: object) -> str:
    """The label as a table's cell would show it."""
    if isinstance(label, tuple):
        return ", ".join(map(_text, label))
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(label).strip()


def _caseless(label: object) -> str:
    return _text(label).casefold()


def listed(labels: Iterable[object]) -> str:
    """The first few labels, for a message."""
    texts = [repr(_text(label)) for label in labels]
    rest = f" and {len(texts) - _MOST_NAMED} more" if len(texts) > _MOST_NAMED else ""
    return ", ".join(texts[:_MOST_NAMED]) + rest


def is_numbering(labels: Labels) -> bool:
    """Whether they only count: 0, 1, 2, … or 1, 2, 3, … or R's V1, V2, V3, …"""
    return any(
        all(_text(label) == f"{prefix}{number}" for number, label in enumerate(labels, first))
        for prefix, first in [("", 0), ("", 1), ("V", 1)]
    )


def _singles(labels: Sequence[object], places: Iterable[int], key: Callable[[Any], Hashable]) -> dict[Hashable, int]:
    keys = {place: key(labels[place]) for place in places}
    counts = Counter(keys.values())
    return {each: place for place, each in keys.items() if counts[each] == 1}


def _pairs(own: Sequence[object], given: Sequence[object]) -> dict[int, int]:
    """From places in `own` to places in `given`: equal labels first, then the rest ever more loosely."""
    pairs: dict[int, int] = {}
    keys: list[Callable[[Any], Hashable]] = [lambda label: label, _text, _caseless]
    for key in keys:
        left = _singles(own, set(range(len(own))).difference(pairs), key)
        right = _singles(given, set(range(len(given))).difference(pairs.values()), key)
        pairs.update((place, right[each]) for each, place in left.items() if each in right)
    return pairs


def order(own: Labels, own_name: str, given: Labels, name: str) -> slice | list[int] | None:
    """Where each of the `own` labels is among the `given` ones, or None if the two are unrelated.

    Raises ValueError if they match only in part, or repeat.
    """
    if own.equals(given):
        return slice(None)
    own, given = own.tolist(), given.tolist()
    if len(own) == len(given):
        if all(_text(left) == _text(right) for left, right in zip(own, given, strict=True)):
            return slice(None)
        if len(pairs := _pairs(own, given)) == len(own):
            return [pairs[place] for place in range(len(own))]
    if is_numbering(own) or is_numbering(given) or set(map(_caseless, own)).isdisjoint(map(_caseless, given)):
        return None
    pairs = _pairs(own, given)
    faults = _faults(own, own_name, set(pairs), given) + _faults(given, name, set(pairs.values()), own)
    raise ValueError(
        f"the labels of {name} do not match those of {own_name}: {'; '.join(faults)}. "
        "Correct the labels, or pass .to_numpy() to match by position"
    )


def _faults(labels: Sequence[object], name: str, paired: set[int], others: Sequence[object]) -> list[str]:
    counts, known = Counter(map(_caseless, labels)), set(map(_caseless, others))
    unpaired = dict.fromkeys(label for place, label in enumerate(labels) if place not in paired)
    kinds = {
        f"repeated in {name}": [label for label in unpaired if counts[_caseless(label)] > 1],
        f"only in {name}": [label for label in unpaired if _caseless(label) not in known],
    }
    return [f"{kind}: {listed(found)}" for kind, found in kinds.items() if found]
