"""Solving many times with one matrix."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _convert, _labels, _model, _native, _options, _records, _verdict
from ._cases import Cases
from ._convert import Array, MatrixLike
from ._frames import labelled
from ._model import Model
from ._operator import LinearOperator, is_operator
from ._problem import Problem, right_hand_side
from ._result import Callback, Result, native_callback
from ._solve import project


class Projector:
    """Factors `A` once, and then projects any number of points onto the solutions of ``A x = b``.

    It keeps its own copy of `A` and `b`, can be shared by threads, and can be pickled, which
    factors again. The arguments are those of `project`; the limits apply to each call. With bounds or
    inequalities, a point near the last one starts from that one's active set. A `LinearOperator` is not
    copied, so it must not change, and pickling needs it to be picklable.
    """

    _rules: tuple[Model, dict[str, Any]] | None = None
    """An open model with its arguments, for readings whose labels are not its own."""

    @_options.taking(Problem.__init__, _options.options)
    def __init__(
        self, A: MatrixLike | LinearOperator | Model | None = None, b: ArrayLike | None = None, **keywords: Any
    ) -> None:
        if isinstance(A, Model) and A.is_open:
            self._rules = copy.deepcopy((A, keywords))
        self._options = copy.deepcopy(_options.split(keywords))
        problem = Problem(A, b, None, None, **keywords)
        self._axes, self._b, self._cases = problem.axes, problem.b.copy(), problem.cases
        self._cases.parts = [None if part is None else part.copy("K") for part in self._cases.parts]
        settings = _options.options(**self._options | (_options.ONE_THREAD if problem.calls_python else {}))
        self._native = _native.Projector(problem, settings)
        # The rest is for pickling. A dense matrix is read back from the native copy instead.
        given = problem.given_a
        self._a: Any = given if is_operator(given) else given.tocsr().copy() if _convert.is_sparse(given) else None
        self._products = problem.a if is_operator(given) else None
        self._arguments = {name: keywords[name] for name in ("sets", "distance") if keywords.get(name) is not None}
        if problem.extras is not None and problem.extras.fixed is not None:
            self._arguments["fixed"] = problem.extras.fixed
        for part in filter(None, [problem.weights, problem.limits]):
            self._arguments |= part.arguments()

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of A."""
        return len(self._b), self._axes.columns.size or 0

    def with_rhs(self, b: ArrayLike) -> "Projector":
        """A projector for another `b`, or for each of its columns, which shares this one's matrix and factors."""
        other, axes = object.__new__(type(self)), replace(self._axes, rows=self._axes.rows.copy())
        cases = self._cases.copy()
        if all(part is None for part in cases.parts[1:]):
            cases = Cases()
            cases.is_relative, cases.allows_gaps = self._cases.is_relative, self._cases.allows_gaps
        first = right_hand_side(b, axes, cases).copy()
        cases.parts[0] = None if cases.parts[0] is None else cases.parts[0].copy("K")
        axes.cases = cases.along
        other.__dict__.update(
            self.__dict__, _axes=axes, _b=first, _cases=cases, _native=self._native.with_rhs(first), _rules=None
        )
        return other

    def project(self, x0: ArrayLike, *, axis: int | None = None, callback: Callback | None = None) -> Result:
        """Project one point, or many cases as `project` takes them. Raises like `project`.

        If `b` has k columns, one point is projected for each of them, or k points each for its own.
        """
        watcher = native_callback(callback)
        if type(x0) is np.ndarray and x0.ndim == 1 and not self._cases.has_own_parts:
            return _verdict.checked(*self._native.project(self._axes.columns.vectors(x0, "x0"), watcher), self._axes)
        if self._rules is not None and _labels.labels_of(labelled(x0)):
            return project(self._rules[0], x0=x0, axis=axis, callback=callback, **self._rules[1])
        x0 = _records.take(x0, "x0", self._axes.columns.labels)
        # One call's labels and number of points must not bind the next.
        cases, axes = self._cases.copy(), replace(self._axes, columns=self._axes.columns.copy())
        cases.start(x0, axes.columns, axis, may_have_gaps=axes.columns.optional is not None)
        axes.cases = cases.along
        if axes.columns.namings or axes.cases.namings:
            _align.check_finite(cases.points, "x0", [axes.columns, axes.cases])
        if not (cases.are_many or cases.has_own_parts):
            return _verdict.checked(*self._native.project(cases.points, watcher), axes, layout=cases.layout)
        return _verdict.of_cases(
            cases, axes, lambda cases, results: self._native.project_cases(cases, results, watcher)
        )

    def __call__(self, x0: ArrayLike, *, axis: int | None = None) -> Array:
        """Like `project`, but return just the array, in the order of the columns of `A`."""
        if type(x0) is not np.ndarray or x0.ndim != 1 or self._cases.has_own_parts:
            return self.project(x0, axis=axis).x
        x, report = self._native.project(self._axes.columns.vectors(x0, "x0"), None)
        return x if report.is_sound else _verdict.checked(x, report, self._axes).x

    def vjp(self, result: Result, gradient: ArrayLike) -> tuple[Array, Array]:
        """A loss's gradients ``(for_x0, for_b)``, given its `gradient` for the x of this projector's `result`.

        `for_x0` has the shape of x. `for_b` has the cases' axes if `b` has them, and is otherwise their sum. A
        constraint that is touched without a multiplier counts as inactive.
        """
        given, layout = _like(result, gradient), result.layout
        if given.shape != result.x.shape:
            raise ValueError(f"gradient has shape {given.shape}, but x has shape {result.x.shape}")
        # Beside rules, x has the order of the readings, and those that no rule uses pass through.
        places, given = self._places_in(result), layout.columns(given)
        for_x0, for_b = self._pull_back(self._answers(result, places), given[places])
        if not isinstance(places, slice):
            for_used, for_x0 = for_x0, given.copy()
            for_x0[places] = for_used
        return layout.restored(for_x0), for_b.sum(axis=1) if self._cases.parts[0] is None else layout.restored(for_b)

    def _answers(self, result: Result, places: Any = slice(None)) -> list[Array]:
        """x, and the multipliers of the inequalities and of the bounds, with a case in each column."""
        if result.status != "converged":
            raise ValueError(f"gradients need a converged result, but this one is {result.status}")
        x, found = result.layout.columns(result.x)[places], result.multipliers
        if found is None:
            return [x, x[:0], x[:0]]
        inequalities, bounds = result.layout.columns(found.inequalities), result.layout.columns(found.bounds)
        return [x, inequalities, bounds[places] if len(bounds) else bounds]

    def _check_weights(self) -> None:
        cases = self._cases
        if cases.allows_gaps or cases.is_relative is not None or any(part is not None for part in cases.parts[1:3]):
            raise ValueError("gradients need weights that all cases share, and that do not depend on x0")

    def _pull_back(self, answers: list[Array], gradients: Array) -> tuple[Array, Array]:
        """The gradients for x0 and for b, with a case in each column."""
        self._check_weights()
        for_x0, for_b = self._native.vjp(list(map(_contiguous, answers)), _contiguous(gradients))
        count = gradients.shape[1]
        return for_x0.reshape(count, self.shape[1]).T, for_b.reshape(count, self.shape[0]).T

    def _push_forward(self, answers: list[Array], of_x0: Array, of_b: Array) -> Array:
        """The changes of x for changes of x0 and of b, likewise."""
        self._check_weights()
        of_x = self._native.jvp(list(map(_contiguous, answers)), _contiguous(of_x0), _contiguous(of_b))
        return of_x.reshape(of_x0.shape[::-1]).T

    def _places_in(self, result: Result) -> Any:
        own = self._axes.columns.labels
        if self._rules is None or own is None or result.labels is None or _labels.are_equal(own, result.labels):
            return slice(None)
        return _model.places_in(self._rules[0], result.labels)

    def __reduce__(self) -> tuple[Any, ...]:
        a = self._native.entries().reshape(self.shape) if self._a is None else self._a
        namings = {name: axis.namings for name, axis in vars(self._axes).items() if axis.namings}
        rest = {"_rules": self._rules} if self._rules else {}
        if self._cases.has_own_parts:
            rest |= {"_cases": self._cases, "_axes": self._axes}  # type: ignore[dict-item]
        return _rebuilt, (a, self._b, self._options | self._arguments, namings), rest or None

    def __repr__(self) -> str:
        return f"Projector(shape={self.shape}, method={self._options.get('method', 'auto')!r})"


def _contiguous(array: Array) -> Array:
    return array if array.flags.forc else np.asfortranarray(array)


def _like(result: Result, gradient: Any) -> Array:
    """The numbers of a gradient, which if it has labels are put in the order of the result's x."""
    gradient = _records.take(gradient, "gradient", result.labels)
    array, labels = _convert.real_array(gradient, "gradient"), _labels.labels_of(gradient)
    if len(labels) == result.x.ndim:
        for number, (own, given) in enumerate(zip(result._axes(), labels, strict=True)):
            if own is not None:
                axis = _align.Axis()
                axis.order(own, "the result", "values")
                array = axis.arranged(array, number, given, "gradient", "values", 0.0)
    return array


def _rebuilt(a: MatrixLike, b: Array, options: dict[str, Any], namings: dict[str, Any] | None = None) -> Projector:
    """Pickles call this by name, and those of earlier releases pass fewer arguments."""
    projector = Projector(a, b, **options)
    for name, known in (namings or {}).items():
        getattr(projector._axes, name).namings = known
    return projector
