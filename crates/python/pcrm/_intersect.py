"""Solving for a list of sets."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _native, _options, _verdict
from ._convert import Array, MatrixLike
from ._problem import Extras, Problem
from ._result import Callback, Result, native_callback
from ._space import Space
from ._weights import Weights
from .sets import ConvexSet, as_list, native_sets

AnySet = ConvexSet | tuple[MatrixLike, ArrayLike] | Callable[[Array], ArrayLike]


@_options.taking(_options.options, only="method memory tol max_iter time_limit threads weights must_converge")
def project_onto_sets(
    sets: Iterable[AnySet],
    x0: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Find the point of an intersection of sets nearest to `x0`.

    Each set is one of `pcrm.sets`, a pair ``(A_i, b_i)``, or a
    function that returns the orthogonal projection of a vector onto an *affine* set; wrap any other
    projection in `pcrm.sets.Convex`. Functions run on the calling thread.

    If all the sets are affine, the method "auto" is P-CRM with memory, and any other may be named.
    Otherwise only "auto" and "dykstra" find the nearest point, `x0` may be a matrix, and `tol` bounds
    the error in the optimality conditions. The labels of pandas objects are matched to those of `x0`,
    whose order `x` has. The rest is as in `project`.

    `sigma` weighs the values of `x0`, as in `project`.

    Raises:
        InconsistentError: If the sets do not meet. Its ``result.gap`` says by how much.
    """
    return _intersect(sets, x0, sigma, callback, options, wants_any=False)


@_options.taking(_options.options, only="method memory tol max_iter time_limit threads weights must_converge")
def find_point(sets: Iterable[AnySet], x0: ArrayLike, *, callback: Callback | None = None, **options: Any) -> Result:
    """Find some point that lies in all the sets, starting from `x0`.

    This takes far fewer sweeps than finding the nearest one. `tol` bounds the distances to the sets,
    relative to the length of the points. Any `method` may be named. The rest is as in `project_onto_sets`.
    """
    return _intersect(sets, x0, None, callback, options, wants_any=True)


def iterates(
    sets: Iterable[AnySet],
    x0: ArrayLike,
    method: str = "pcrm",
    *,
    memory: int | None = None,
    weights: ArrayLike | None = None,
) -> Iterator[Array]:
    """Yield the points x1, x2, … of a projection method from `x0`, with no rule for stopping.

    `method` is "pcrm", "crm", "fspm", "cimmino", "alternating", "douglas-rachford", "product-crm",
    "centralized-crm" or "dykstra". `memory` belongs to "pcrm" on affine sets, and `weights` to "fspm".
    The sets are those of `project_onto_sets`.

    >>> lines = [([[1, 0]], [1]), ([[1, 1]], [3])]
    >>> next(iterates(lines, [0, 0], "alternating")).round(12)
    array([2., 1.])
    """
    if method == "auto":
        raise ValueError('"auto" changes its method as it goes, so name one, such as "pcrm"')
    settings = _options.options(method=method, memory=memory, weights=weights)
    sets, is_convex = _listed(sets)
    if memory and is_convex:
        raise ValueError("memory needs affine sets, which are pairs (A, b) and bare functions")
    space = Space(x0, "x0", may_be_matrix=is_convex)
    _align.check_finite(space.point.reshape(space.shape), "x0", [space.axes.columns])
    steps = _native.Steps(native_sets(sets, space, keeps_sparse=False)[0], space.point, settings)
    return (steps.step().reshape(space.shape) for _ in itertools.count())


def _listed(sets: Any) -> tuple[list[AnySet], bool]:
    """The sets as a list, and whether any of them may not be affine."""
    listed = as_list(sets)
    if not listed:
        raise ValueError("at least one set is needed")
    return listed, any(isinstance(each, ConvexSet) for each in listed)


def _intersect(
    sets: Any, x0: ArrayLike, sigma: Any, callback: Callback | None, options: dict[str, Any], *, wants_any: bool
) -> Result:
    settings = _options.options(**options)
    sets, is_convex = _listed(sets)
    space = Space(x0, "x0", may_be_matrix=is_convex)
    # A named method projects onto each pair by itself, which takes its dense basis.
    is_automatic = options.get("method", "auto") == "auto"
    keeps_sparse = sigma is not None or (is_automatic and (is_convex or not any(map(callable, sets))))
    natives, calls_python = native_sets(sets, space, keeps_sparse=keeps_sparse)
    problem = Problem(np.zeros((0, space.point.size)), np.zeros(0), None, None)
    problem.extras = Extras(space.point.size, sets=natives, wants_any=wants_any)
    problem.weights = None if sigma is None else Weights(space.values(sigma, "sigma"))
    if calls_python:
        settings = _options.options(**options | _options.ONE_THREAD)
    x, report = _native.project(problem, space.point, settings, shaped(callback, space.shape))
    return _verdict.checked(x.reshape(space.shape), report, space.axes, column_labels=space.axes.cases.labels)


def shaped(callback: Callback | None, shape: tuple[int, ...]) -> Callable[[int, float, Array], bool] | None:
    """The native form of a callback that is shown points of this shape."""
    call = native_callback(callback)
    return None if call is None else lambda iteration, residual, x: call(iteration, residual, x.reshape(shape))
