"""Calibrating a survey's weights to known totals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _columns, _convert, _labels, _native, _options, _verdict
from ._align import Axes, Axis
from ._columns import Coded
from ._convert import Array
from ._frames import as_labels
from ._margins import Records, native_margins
from ._result import Result, SolveError


@dataclass
class Survey:
    """`tables.rs` reads the attributes."""

    margins: list[_native.Margin]
    weights: Array | None
    ratio: tuple[float, float] | None
    cluster: Coded | None
    shares: bool
    distance: str


class Raked(Result):
    """A `Result` whose `x` is the new weights, with the figures by which they are judged."""

    ratio_range: tuple[float, float]
    """The least and the greatest ratio of a new weight to its design weight."""
    design_effect: float
    """Kish's n Σw² / (Σw)²."""
    effective_size: float
    """(Σw)² / Σw²."""
    _totals: list[tuple[str, str, float, float, float]]
    _records: Any

    @property
    def margins(self) -> Any:
        """A frame with each total's variable and level, its target, and its value before and after."""
        names = "variable", "level", "total", "before", "after"
        columns = dict(zip(names, map(list, zip(*self._totals, strict=True)), strict=True))
        if (table := _columns.Table.of(self._records)) is None or table.is_pandas:
            return __import__("pandas").DataFrame(columns)
        return __import__("narwhals").from_dict(columns, backend=table.library).to_native()

    def to_frame(self, values: Array | None = None) -> Any:
        """The records with a column ``raked``. If they have one already, it is ``raked_2``, and so on."""
        table = _columns.Table.of(self._records) or _columns.Table(__import__("pandas").DataFrame(self._records))
        names = list(table.names)
        name = next(name for name in ["raked", *(f"raked_{k + 2}" for k in range(len(names)))] if name not in names)
        new = {len(names): np.array(self.x if values is None else values)}
        return _columns.rebuilt(
            self._records if not table.is_pandas else table.frame, [*names, name], range(len(names)), new
        )

    def __repr__(self) -> str:
        low, high = self.ratio_range
        return (
            f"Raked(status={self.status!r}, records={len(self.x)}, ratio_range=({low:.4f}, {high:.4f}), "
            f"design_effect={self.design_effect:.4f}, effective_size={self.effective_size:.1f})"
        )


def _is_name(value: Any) -> bool:
    return isinstance(value, (str, int))


def _in_order(value: Any, name: str, records: Records) -> Any:
    """A Series is matched to the records by its index."""
    if not (records.index and _labels.labels_of(value)):
        return value
    axis = Axis()
    axis.order(records.index[0], "the records", "rows")
    return value.iloc[axis.order(value.index, name, "values")]


@_options.taking(_options.options, only=_options.LIMITS)
def rake(
    records: Any,
    totals: Any,
    weights: Any = None,
    ratio: tuple[float | None, float | None] | None = None,
    cluster: Any = None,
    shares: bool = False,
    distance: str = "entropy",
    **options: Any,
) -> Raked:
    """Find the weights nearest to the design weights with which the records meet the totals.

    Args:
        records: A frame, or a mapping from names to columns.
        totals: As `margins` takes them: a mapping, or a frame with the columns variable, level and total.
        weights: The design weights, or their column's name. By default they are equal.
        ratio: ``(low, high)`` keeps each weight between these multiples of its design weight.
        cluster: Labels, or their column's name. Records with one label, such as a household's, get one weight.
        shares: Scale each categorical variable's totals to the sum of the weights, as percentages need.
        distance: "entropy" is raking, and "chi-square" is linear calibration.

    Returns:
        A `Raked`. Its `to_frame()` is the records with a column ``raked``, and its `margins` show the totals.

    Raises:
        InconsistentError: If no weights meet the totals. It names a level without records, a total that the ratio
            cannot reach, or two variables whose totals disagree.
    """
    settings, given = _options.options(**options), Records(records)
    survey = Survey(native_margins(given, totals), None, None, None, bool(shares), distance)
    if _is_name(weights):
        survey.weights = given.numbers(weights, "weights")
    elif weights is not None:
        survey.weights = _convert.vector(_in_order(weights, "weights", given), "weights")
    if _is_name(cluster):
        survey.cluster = given.coded(cluster, "cluster")
    elif cluster is not None:
        survey.cluster = Records({"cluster": _in_order(cluster, "cluster", given)}).coded("cluster")
    if ratio is not None:
        low, high = ratio
        survey.ratio = -np.inf if low is None else low, np.inf if high is None else high
    x, report, rows, (ratios, effect, size), obstacle = _native.rake(survey, settings)

    axes = Axes()
    axes.rows.order(as_labels([label for margin in survey.margins for label, _ in margin.totals()]), "totals", "rows")
    if given.index:
        axes.columns.order(given.index[0], "the records", "rows")
    figures = {"ratio_range": ratios, "design_effect": effect, "effective_size": size, "_totals": rows}
    try:
        result = _verdict.checked(x, report, axes, _records=records.copy() if given.index else records, **figures)
    except SolveError as error:
        if obstacle is not None:
            error.args = (obstacle,)
        raise
    raked = object.__new__(Raked)
    raked.__dict__.update(result.__dict__)
    return raked
