"""What to solve, as against how."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import _align, _convert, _labels, _limits, _model, _operator, _records, _weights
from ._align import Axes, Axis
from ._cases import PARTS, Cases, axis_of
from ._convert import Array
from ._frames import Kind, Labelled, as_labels, labelled
from ._model import Model
from ._space import Space
from .sets import native_sets


@dataclass
class Extras:
    """`problem.rs` reads the attributes."""

    unknowns: int
    fixed: Any = None
    sets: list[Any] = field(default_factory=list)
    wants_any: bool = False
    distance: str = "euclidean"


def marks(fixed: Any, columns: Axis) -> Any:
    """Booleans in the order of the unknowns, from booleans, from labels, or from a mapping of labels to booleans."""
    if isinstance(fixed, Mapping):
        if not all(isinstance(mark, (bool, np.bool_)) for mark in fixed.values()):
            raise TypeError("fixed must map labels to True or False; a fixed value keeps what x0 has")
        marks(list(fixed), columns)
        return marks([label for label, mark in fixed.items() if mark], columns)
    fixed = labelled(
        [fixed] if isinstance(fixed, str) else list(fixed) if isinstance(fixed, (set, frozenset)) else fixed
    )
    items = list(np.asarray(fixed).flat) if hasattr(fixed, "shape") and np.asarray(fixed).dtype != bool else fixed
    if (len(items) and np.asarray(fixed, None if hasattr(fixed, "shape") else object).dtype == bool) or (
        len(items) and all(isinstance(item, (bool, np.bool_)) for item in items)
    ):
        return (
            columns.arranged(
                np.asarray(fixed, float).reshape(-1),
                0,
                next(iter(_labels.labels_of(fixed)), None),
                "fixed",
                "values",
                0.0,
            )
            > 0
        )
    found = np.zeros(columns.size or 0, bool)
    if len(items):
        places = (
            [None] * len(items)
            if columns.labels is None
            else _labels.locate(as_labels(items := list(dict.fromkeys(items))), columns.labels)
        )
        if unknown := [item for item, place in zip(items, places, strict=True) if place is None]:
            raise ValueError(
                f"fixed must hold a boolean for each unknown, or their labels, but it has {_labels.listed(unknown)}"
            )
        found[np.array(places, int)] = True
    return found


class Problem:
    """The arguments that state a problem, converted and in the order of A. `problem.rs` reads the attributes."""

    a: Any
    weights: _weights.Weights | None = None
    limits: _limits.Limits | None = None
    extras: Extras | None = None
    calls_python = False
    given_a: Any = None
    conflict: str | None = None
    """Why the model has no point, if it knows."""
    unread: Any = None
    """The gaps among the readings that no rule uses, which stay gaps."""

    def __init__(
        self,
        A: Any,
        b: Any,
        x0: Any,
        axis: int | None,
        *,
        sigma: Any = None,
        covariance: Any = None,
        b_sigma: Any = None,
        bounds: Any = None,
        inequalities: Any = None,
        fixed: Any = None,
        sets: Any = None,
        distance: str = "euclidean",
        missing: str = "error",
    ) -> None:
        """This is the one place that lists what a problem may have."""
        if missing not in ("error", "unmeasured"):
            raise ValueError(f'missing must be "error" or "unmeasured", not {missing!r}')
        cases = self.cases = Cases()
        axes = self.axes = Axes()
        model, columns = None, axes.columns
        if isinstance(A, Model):
            if b is not None:
                raise TypeError("a model brings its own b; pass the point as x0=")
            model, x0, axis = self._take_model(A, x0, axis, sigma)
            A, b = model.A, model.b
        self._take_matrix(A, b)
        x0 = _records.take(x0, "x0", columns.labels) if model is None or not model.is_open else labelled(x0)
        cases.allows_gaps = missing == "unmeasured"
        is_weighted = sigma is not None or covariance is not None or b_sigma is not None
        # x0 has the first say in the labels, and only the weights tell which of its values may be missing.
        if x0 is not None:
            cases.start(x0, columns, axis, may_have_gaps=is_weighted or cases.allows_gaps or columns.unused is not None)
        self.b = right_hand_side(np.zeros(0) if b is None else b, axes, cases)
        if bounds is not None or inequalities is not None or model is not None:
            self.limits = _limits.aligned(bounds, inequalities, model, axes.inequalities, columns, cases)
        if is_weighted:
            self.weights = _weights.aligned(sigma, covariance, b_sigma, axes.rows, columns, cases)
        if columns.size is None:
            raise ValueError("nothing tells the number of unknowns: give A, x0, G, or a bound for each unknown")
        if A is None:
            self.a = np.zeros((0, columns.size))
        if model is not None:
            self._tell_of(model, is_bare=x0 is not None and not _labels.labels_of(x0))
        if fixed is not None and len(getattr(fixed, "shape", ())) > 1:
            fixed = self._fix_by_case(fixed, has_points=x0 is not None)
        if fixed is not None or sets is not None or distance != "euclidean":
            self.extras = Extras(columns.size, None if fixed is None else marks(fixed, columns), distance=distance)
            if sets is not None:
                self.extras.sets, self.calls_python = native_sets(sets, Space.along(columns), keeps_sparse=True)
        unmeasured = cases.allows_gaps or (self.weights is not None and self.weights.unmeasured(cases))
        columns.optional = (
            np.broadcast_to(unmeasured, columns.size)
            if unmeasured is not False and np.asarray(unmeasured).any()
            else None
        )
        if x0 is None:
            cases.points = np.zeros(columns.size)
        elif columns.unused is not None and (unread := np.isnan(cases.points.T) & columns.unused).any():
            cases.points, self.unread = np.where(unread.T, 0.0, cases.points), unread.T
        cases.allows_gaps |= cases.is_relative is not None and (x0 is None or bool(np.isnan(cases.points).any()))
        axes.cases = cases.along
        if columns.namings or cases.along.namings or is_weighted or cases.are_many:
            _align.check_finite(cases.points, "x0", [columns, cases.along])
        # A point of shape (n, 1) is one case, and so is its answer.
        if cases.layout.shape == (1,) and cases.layout.axis == 0 and axis is None:
            cases.points, cases.layout = cases.points.reshape(-1), type(cases.layout)(kind=cases.layout.kind)
            axes.cases = Axis()
        self.x0: Array = cases.points

    def _tell_of(self, model: Model, *, is_bare: bool) -> None:
        self.conflict = model.conflict
        if model.text is not None:
            for note in model.notes:
                _labels.warn(note, UserWarning)
        if is_bare and (name := self.axes.columns.reordered) is not None:
            _labels.warn(
                f"x0 has no labels, so it was read in the order of the model's labels, which is not that of {name}; "
                "label x0, or put it in the order of model.labels"
            )

    def _fix_by_case(self, fixed: Any, *, has_points: bool) -> Any:
        """A reading that is fixed in only some cases becomes both its bounds there. Returns marks that all share."""
        cases, columns = self.cases, self.axes.columns
        fixed = _records.take(fixed, "fixed", columns.labels)
        if np.asarray(fixed).dtype.kind not in "bf" and not all(
            isinstance(item, (bool, np.bool_)) for item in np.asarray(fixed).flat
        ):
            return fixed
        given = cases.take(fixed, "fixed", columns, np.asarray(fixed, float), 0.0)
        if not np.isin(np.nan_to_num(given), (0, 1)).all():
            raise ValueError("fixed must hold True or False for each value")
        if given.ndim == 1:
            return given > 0
        if not has_points:
            raise ValueError("fixed differs by case, which needs the cases' x0; use project")
        points = cases.points.reshape(len(given), -1)
        shared: Any = self.limits.bounds if self.limits is not None and self.limits.bounds else (-np.inf, np.inf)
        for name, tighter, side in zip(["lower", "upper"], [np.fmax, np.fmin], shared, strict=True):
            own = cases.parts[PARTS.index(name)]
            own = np.reshape(side, (-1, 1)) if own is None else own
            cases.parts[PARTS.index(name)] = np.ascontiguousarray(np.where(given > 0, tighter(own, points), own))
        return None

    def _take_model(self, model: Model, x0: Any, axis: int | None, sigma: Any) -> tuple[Model, Any, int | None]:
        axes, names = self.axes, Axis()
        if len(model.labels):
            names.order(as_labels(model.labels), "the model", "columns")
        if model.is_open:
            x0 = _records.take(x0, "x0", names.labels if isinstance(model.labels, tuple) else None, is_open=True)
        if model.is_open and names.namings and (labels := _labels.labels_of(x0)):
            along = 0 if len(labels) == 1 else axis_of(x0, names, 0) if axis is None else axis
            if names.shares(labels[along]) or not (
                _labels.is_numbering(labels[along]) or isinstance(model.labels, type(labels[along]))
            ):
                model, axes.columns.unused = _model.for_readings(
                    model,
                    labels[along],
                    _weights.unmeasured_labels(sigma, names.labels if isinstance(model.labels, tuple) else None),
                )
                if (
                    model.text is None
                    and isinstance(getattr(x0, "kind", None), _records.Long)
                    and axes.columns.unused.any()
                ):
                    unused = _labels.listed(model.labels[axes.columns.unused])
                    _labels.warn(f"the hierarchy does not have the series {unused}, so nothing makes them add up")
                # The names that the readings lack follow them, as gaps.
                if (lacking := len(model.labels) - len(labels[along])) > 0:
                    widths = [(0, lacking * (number == along % len(labels))) for number in range(len(labels))]
                    values, wider = np.pad(_convert.with_gaps(x0, "x0"), widths, constant_values=np.nan), list(labels)
                    wider[along] = model.labels
                    x0 = Labelled(
                        values,
                        tuple(wider),
                        x0.kind if isinstance(x0, Labelled) else Kind("pandas", ()),
                    )
                axis = along if along or np.ndim(x0) > 2 else axis
        for own, labels, things in [
            (axes.rows, model.equation_labels, "equations"),
            (axes.inequalities, model.inequality_labels, "inequalities"),
            (axes.columns, model.labels, "columns"),
        ]:
            if len(labels):
                own.order(as_labels(labels), "the model", things)
        return model, x0, axis

    def _take_matrix(self, A: Any, b: Any) -> None:
        if (A is None) != (b is None):
            missing = "A" if A is None else "b"
            raise TypeError(
                f"A and b go together, so {missing} must hold real numbers; without equations both are None"
            )
        self.given_a = A
        if _operator.is_operator(A):
            self.a = _operator.Products(A, self.axes.rows, self.axes.columns)
        elif A is not None:
            self.a = _align.matrix(A, "A", self.axes.rows, self.axes.columns)


def right_hand_side(b: Any, axes: Axes, cases: Cases) -> Array:
    """The b that all cases share, or else the first case's."""
    b, cases.parts[PARTS.index("b")] = labelled(b), None
    try:
        shared = cases.part(b, "b", axes.rows, _convert.real_array(b, "b"))
    except _align.SizeError as error:
        hint = "; A may be transposed" if np.shape(b)[:1] == (axes.columns.size,) != (axes.rows.size,) else ""
        raise ValueError(f"{error}{hint}") from None
    if (own := cases.parts[PARTS.index("b")]) is None:
        assert shared is not None
        return shared
    _align.check_finite(own, "b", [axes.rows, cases.along])
    return own[:, 0].copy()
