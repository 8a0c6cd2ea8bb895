"""Solving for a list of sets."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _convert, _labels, _native
from ._convert import Array, MatrixLike
from ._problem import Axes
from ._result import Callback, Result, checked, native_callback
from ._space import Space
from .sets import ConvexSet

AnySet = ConvexSet | tuple[MatrixLike, ArrayLike] | Callable[[Array], ArrayLike]

# Mirrored entries that differ by more than this were not merely rounded differently.
_PLAIN_ASYMMETRY = 1e-6


def project_onto_sets(
    sets: Iterable[AnySet],
    x0: ArrayLike,
    *,
    method: str = "auto",
    memory: int | None = None,
    tol: float = 1e-12,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
    weights: ArrayLike | None = None,
) -> Result:
    """Find the point of an intersection of sets nearest to `x0`.

    Each set is one of `pcrm.sets`, a pair ``(A_i, b_i)``, which is held as a dense basis, or a
    function that returns the orthogonal projection of a vector onto an *affine* set; wrap any other
    projection in `pcrm.sets.Convex`. Functions run on the calling thread.

    If all the sets are affine, the method "auto" is P-CRM with memory. Otherwise it is the only
    method, `x0` may be a matrix, and `tol` bounds the error in the optimality conditions. The labels
    of pandas objects are matched to those of `x0`, whose order `x` has. The rest is as in `project`.

    Raises:
        InconsistentError: If the sets do not meet. Its ``result.gap`` says by how much.
    """
    settings = _convert.options(
        method=method, memory=memory, tol=tol, max_iter=max_iter, time_limit=time_limit, threads=threads,
        weights=weights,
    )  # fmt: skip
    space, converted = _converted(sets, x0)
    x, reports = _native.intersect(converted, space.point, True, settings, _shaped(callback, space.shape))
    return checked(x.reshape(space.shape), reports, space.axes, is_one_point=True)


def find_point(
    sets: Iterable[AnySet],
    x0: ArrayLike,
    *,
    memory: int | None = None,
    tol: float = 1e-12,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callback | None = None,
) -> Result:
    """Find some point that lies in all the sets, starting from `x0`.

    This takes far fewer sweeps than finding the nearest one. `tol` bounds the distances to the sets,
    relative to the length of the points. The rest is as in `project_onto_sets`.
    """
    settings = _convert.options(memory=memory, tol=tol, max_iter=max_iter, time_limit=time_limit, threads=threads)
    space, converted = _converted(sets, x0)
    x, reports = _native.intersect(converted, space.point, False, settings, _shaped(callback, space.shape))
    return checked(x.reshape(space.shape), reports, space.axes, is_one_point=True)


def nearest_correlation(
    C: MatrixLike,
    *,
    min_eigenvalue: float = 0.0,
    tol: float = 1e-12,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callback | None = None,
) -> Result:
    """Find the correlation matrix nearest to `C` in the Frobenius norm.

    Args:
        C: A square matrix. If it is not symmetric, mirrored entries are averaged, with a warning. The
            columns of a DataFrame are matched to its rows by label.
        min_eigenvalue: A floor for the eigenvalues, below 1. Any floor above 0 ensures that a
            Cholesky factor exists.

    Returns:
        A `Result` whose `x` is symmetric with ones on its diagonal, and whose `to_pandas()` has the
        labels of `C`. The rest is as in `project`.
    """
    settings = _convert.options(tol=tol, max_iter=max_iter, time_limit=time_limit)
    axes = Axes()
    matrix = _align.dense_matrix(C, "C", axes.columns, axes.columns)
    _align.check_finite(matrix, "C", [axes.columns, axes.columns])
    for index in np.argwhere(abs(matrix - matrix.T) > _PLAIN_ASYMMETRY)[:1]:
        place = _convert.place(index, [axes.columns.labels] * 2)
        warnings.warn(f"C is not symmetric at {place}, so mirrored entries were averaged", stacklevel=2)
    if labels := _labels.labels_of(C):
        columns = labels[1][axes.columns.order(labels[1], "C", "columns")]
        axes.columns.namings, axes.cases.namings = ((labels[0], "C"),), ((columns, "C"),)
    x, reports = _native.nearest_correlation(matrix, min_eigenvalue, settings, _shaped(callback, matrix.shape))
    return checked(x.reshape(matrix.shape), reports, axes, is_one_point=True)


def _converted(sets: Iterable[AnySet], x0: ArrayLike) -> tuple[Space, list[Any]]:
    if isinstance(sets, ConvexSet):
        raise TypeError(f"sets must be a list of sets, but it is a single {type(sets).__name__}")
    listed = list(sets)
    space = Space(x0, "x0", may_be_matrix=any(isinstance(each, ConvexSet) for each in listed))
    return space, [_native_set(each, f"set {number}", space) for number, each in enumerate(listed)]


def _native_set(given: Any, name: str, space: Space) -> Any:
    if isinstance(given, ConvexSet):
        return given._fitted(space, name)
    if isinstance(given, type) and issubclass(given, ConvexSet):
        raise TypeError(f"{name} is the class {given.__name__}; write {given.__name__}(...) to make a set")
    if callable(given):
        return space.guarded(given, f"the projection onto {name}")
    return _align.equations(given, name, space.entries)


def _shaped(callback: Callback | None, shape: tuple[int, ...]) -> Callable[[int, float, Array], bool] | None:
    """The native form of a callback that is shown points of this shape."""
    call = native_callback(callback)
    return None if call is None else lambda iteration, residual, x: call(iteration, residual, x.reshape(shape))
