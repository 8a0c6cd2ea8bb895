"""Holding records against rules, without changing them."""

from typing import Any

import numpy as np

from . import _columns, _convert, _labels, _model, _native, _records
from ._columns import Table
from ._frames import as_labels
from ._model import Model


def check(model: Model, table: Any, tol: float = 0.0) -> Any:
    """Say by how much each record misses each rule: 0 where it holds, and NaN where a gap hides it.

    A strict inequality whose sides are equal is missed by the least positive number.

    Args:
        model: From `rules`, or any other model whose unknowns have names.
        table: A frame with a record in each row, or a mapping from names to columns. An array has a column for each
            of ``model.labels``.
        tol: A rule holds if it is missed by at most this much, in its own units, as rounded figures may.

    Returns:
        A frame of the same kind with a column for each rule. Its rows keep pandas' index, or else their columns of
        text, and a long table gives a row for each case. For an array or a mapping it is an array.
    """
    if not isinstance(model, Model):
        raise TypeError(f"check needs a Model, such as pcrm.rules gives, not a {type(model).__name__}")
    rules, frame = _rules(model), Table.of(table.to_frame().T if _is_series(table) else table)
    if frame is None:
        if hasattr(table, "keys"):
            names = list(table.keys())
            table = np.column_stack([table[names[place]] for place in _model.places_in(model, as_labels(names))])
        records = np.atleast_2d(_convert.with_gaps(table, "table"))
        if records.ndim != 2 or records.shape[1] != model.A.shape[1]:
            raise ValueError(f"table has shape {records.shape}, but the model has {model.A.shape[1]} unknowns")
        return _violations(rules, records, tol).T
    names = as_labels(model.labels)
    if len(names) and not _labels.shared(names, frame.names) and (long := _records.long(table, "table", names)):
        violations = _violations(rules, long.values[_model.places_in(model, long.axes[0])].T, tol)
        if frame.is_pandas:
            return __import__("pandas").DataFrame(violations.T, long.axes[1], rules.labels())
        cases = np.array([_labels.text(label) for label in long.axes[1]])
        columns = dict(zip(_apart(["case", *rules.labels()]), [cases, *violations], strict=True))
        return __import__("narwhals").from_dict(columns, backend=frame.library).to_native()
    places = _model.places_in(model, frame.names)
    violations = _violations(rules, frame.numbers(places, "table"), tol)
    others = sorted(set(range(len(frame.names))) - set(places))
    texts = [place for place in others if place in frame.ids or not frame.is_numeric(place)]
    if frame.is_pandas:
        return __import__("pandas").DataFrame(violations.T, table.index if table.ndim == 2 else None, rules.labels())
    titles = _apart([*frame.names[texts], *rules.labels()])
    kept = frame.frame[:, texts].to_native() if texts else None
    if kept is None:
        return __import__("narwhals").from_numpy(violations.T, titles, backend=frame.library).to_native()
    return _columns.rebuilt(kept, titles, [], dict(enumerate(violations, len(texts))), gaps_are_null=False)


def _is_series(table: Any) -> bool:
    return _columns.is_pandas(table) and table.ndim == 1


def _violations(rules: _native.Rules, records: _convert.Array, tol: float) -> _convert.Array:
    """With a row for each rule."""
    if np.isinf(records).any():
        raise ValueError(f"table holds an infinite value in record {np.isinf(records).any(axis=1).argmax()}")
    return rules.violations(records, list(range(records.shape[1])), tol).reshape(len(rules.labels()), len(records))


def _apart(names: list[str]) -> list[str]:
    """Only pandas lets two columns have one name."""
    return [name + f" ({names[:k].count(name) + 1})" * (name in names[:k]) for k, name in enumerate(names)]


def _rules(model: Model) -> _native.Rules:
    if model.text is not None:
        return _native.Rules.read(model.text)
    names = _labels.levels(as_labels(model.labels))[0][0] or [str(j) for j in range(model.A.shape[1])]
    kinds = [(model.A, model.b, model.b, model.equation_labels), (*model.inequalities, model.inequality_labels)]
    rows: list[Any] = []
    for matrix, at_least, at_most, labels in kinds:
        lists = matrix.tolil()
        for i, entries in enumerate(map(zip, lists.rows, lists.data)):
            rows.append((labels[i] if labels else f"row {len(rows)}", list(entries), at_least[i], at_most[i]))
    lower, upper = model.bounds
    for j in np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)):
        rows.append((f"bounds of {names[j]}", [(j, 1.0)], lower[j], upper[j]))
    return _native.Rules.of_rows(names, rows)
