"""Tables whose cells are the unknowns: balancing one to its totals, and repairing correlations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _convert, _labels, _limits, _native, _options, _verdict, _weights
from ._align import Axes, Axis
from ._cases import Layout
from ._convert import Array, MatrixLike
from ._frames import Labelled, as_labels, labelled
from ._intersect import shaped
from ._result import Callback, InconsistentError, Result

# Mirrored entries that differ by more than this were not merely rounded differently.
_PLAIN_ASYMMETRY = 1e-6


def _cells(value: Any, name: str, rows: Axis, columns: Axis, absent: float | None = None) -> Array:
    """A value for each cell, row after row, or one for all."""
    value = _align.by_dimensions(value, rows, columns)
    array = _convert.real_array(value, name) if absent is None else _limits.side(value, name, absent)
    if array.ndim == 0:
        return array.reshape(1)
    if array.ndim != 2:
        raise ValueError(f"{name} must have the table's shape, {rows.size, columns.size}, not {array.shape}")
    for number, (axis, things) in enumerate([(rows, "rows"), (columns, "columns")]):
        array = axis.arranged(array, number, (_labels.labels_of(value) or (None, None))[number], name, things, 0.0)
    return np.ascontiguousarray(array).reshape(-1)


def _marks(fixed: Any, rows: Axis, columns: Axis) -> Any:
    if fixed is None:
        return None
    marks = np.broadcast_to(_cells(fixed, "fixed", rows, columns), (rows.size or 0) * (columns.size or 0))
    if not np.isin(marks, (0, 1)).all():
        raise ValueError("fixed must hold True or False for each cell")
    return marks > 0


def _totals(value: Any, name: str, axis: Axis) -> Array:
    """NaN stands for one that is unknown."""
    own = axis.copy()
    own.optional = np.ones(axis.size or 0, bool)
    totals = own.vectors(value, name)
    axis.namings = own.namings
    return totals


def _layout(table: Any) -> Layout:
    return Layout(kind=table.kind if isinstance(table, Labelled) else None)


@_options.taking(_options.options, only=_options.LIMITS)
def balance(
    table: MatrixLike,
    row_totals: ArrayLike,
    column_totals: ArrayLike,
    distance: str | None = None,
    *,
    sigma: Any = None,
    fixed: Any = None,
    bounds: Any = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Find the table nearest to `table` that has these totals. By the entropy, that is RAS or GRAS.

    Args:
        table: A matrix or a frame. The totals are matched to it by label, and one that is NaN or None is free.
        distance: "entropy" keeps zeros and signs, "chi-square" keeps zeros, and "euclidean" keeps neither. The
            default is "entropy", or "euclidean" with `sigma`.
        sigma: Each cell's standard deviation: one number, a share of the cell such as "5%", or a table.
        fixed: True for the cells that stay as they are.
        bounds: ``(lower, upper)``, each one number or a table.

    Returns:
        A `Result` whose `x` is the table, and whose `to_pandas()` has its labels. Its equations are the rows and then
        the columns, and its unknowns count row after row. The rest is as in `project`.

    Raises:
        InconsistentError: If the totals disagree, or the cells that can move cannot carry them.
    """
    settings, table, rows, columns = _options.options(**options), labelled(table), Axis(), Axis()
    cells = _align.dense_matrix(table, "table", rows, columns)
    totals = [_totals(row_totals, "row_totals", rows), _totals(column_totals, "column_totals", columns)]
    if isinstance(sigma, str):
        sigma = _weights.number(sigma) * (abs(cells) if "%" in sigma else 1)
    measure = distance, None if sigma is None else _cells(sigma, "sigma", rows, columns)
    sides = None
    if bounds is not None:
        given = zip(_limits.bound_parts(bounds), ["lower", "upper"], [-np.inf, np.inf], strict=True)
        sides = [_cells(side, name, rows, columns, absent) for side, name, absent in given]
    x, report = _native.balance(
        cells, totals, measure, _marks(fixed, rows, columns), sides, settings, shaped(callback, cells.shape)
    )
    axes = Axes(columns=rows)
    if not report.is_sound:
        names = [
            f"{kind} {name}"
            for kind, axis in [("row", rows), ("column", columns)]
            for name in (range(axis.size or 0) if axis.labels is None else axis.labels)
        ]
        axes.rows.namings = ((as_labels(names), "table"),)
    try:
        return _verdict.checked(
            x.reshape(cells.shape), report, axes, column_labels=columns.labels, layout=_layout(table)
        )
    except InconsistentError as error:
        first, second = (float(each.sum()) for each in totals)
        if abs(first - second) > options.get("tol", 1e-12) * sum(abs(each).sum() for each in totals):
            error.args = (f"the row totals add up to {first:.15g}, but the column totals to {second:.15g}",)
        else:
            lines = _labels.listed(axes.rows.labels[list(error.result.inconsistent_rows)])  # type: ignore[index]
            error.args = (f"the table's zeros, signs, bounds or fixed cells cannot carry the totals of {lines}",)
        raise


@_options.taking(_options.options, only=_options.LIMITS)
def nearest_correlation(
    C: MatrixLike,
    *,
    min_eigenvalue: float = 0.0,
    sigma: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Find the correlation matrix nearest to `C` in the Frobenius norm.

    Args:
        C: A square matrix. If it is not symmetric, mirrored entries are averaged, with a warning. The
            columns of a DataFrame are matched to its rows by label.
        min_eigenvalue: A floor for the eigenvalues, below 1. Any floor above 0 ensures that a
            Cholesky factor exists.
        sigma: A standard deviation for each entry; one with a smaller `sigma` moves less.
        fixed: True for the entries that are returned bit for bit, with their mirror images.

    Returns:
        A `Result` whose `x` is symmetric with ones on its diagonal, and whose `to_pandas()` has the
        labels of `C`. The rest is as in `project`.

    Raises:
        InconsistentError: If no correlation matrix has the fixed entries.
    """
    settings, C, axes = _options.options(**options), labelled(C), Axes()
    both = axes.columns, axes.columns
    matrix = _align.dense_matrix(C, "C", *both)
    _align.check_finite(matrix, "C", both)
    for index in np.argwhere(abs(matrix - matrix.T) > _PLAIN_ASYMMETRY)[:1]:
        place = _convert.place(index, [axes.columns.labels] * 2)
        _labels.warn(f"C is not symmetric at {place}, so mirrored entries were averaged", UserWarning)
    deviations, marks = None if sigma is None else _cells(sigma, "sigma", *both), _marks(fixed, *both)
    if labels := _labels.labels_of(C):
        columns = labels[1][axes.columns.order(labels[1], "C", "columns")]
        axes.columns.namings, axes.cases.namings = ((labels[0], "C"),), ((columns, "C"),)
    x, report = _native.nearest_correlation(
        matrix, min_eigenvalue, deviations, marks, settings, shaped(callback, matrix.shape)
    )
    try:
        return _verdict.checked(
            x.reshape(matrix.shape), report, axes, column_labels=axes.cases.labels, layout=_layout(C)
        )
    except InconsistentError as error:
        error.args = (f"no correlation matrix with eigenvalues of at least {min_eigenvalue} has the fixed entries",)
        raise
