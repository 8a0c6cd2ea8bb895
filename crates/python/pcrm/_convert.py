"""From what users pass to what the native module takes."""

import numbers
import operator
import sys
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native


class Sparse(Protocol):
    """Any SciPy sparse matrix or array."""

    def tocsr(self) -> Any: ...


Array = NDArray[np.float64]
MatrixLike = ArrayLike | Sparse
NativeMatrix = Array | tuple[bool, tuple[int, int], NDArray[Any], NDArray[Any], Array]

_FLOAT = np.dtype(np.float64)


def real_array(value: Any, name: str) -> Array:
    """`value` as contiguous float64, in either order. It is copied only if it must be."""
    if type(value) is np.ndarray and value.dtype is _FLOAT:
        array = value
    else:
        array = _converted(value.toarray() if hasattr(value, "toarray") else value, name)
    flags = array.flags
    return array if flags.forc and flags.aligned else array.copy()


def _converted(value: Any, name: str) -> Array:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but only real values are supported")
    is_real = array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat)
    if array.dtype.kind not in "biuf" and not is_real:
        raise TypeError(f"{name} must hold real numbers, but it is a {type(value).__name__} of {array.dtype}")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise ValueError(f"{name} holds a value too large for float64") from None


def vector(value: Any, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim == 1:
        return array
    if array.ndim == 0 or (array.ndim == 2 and array.shape[1] == 1):
        return array.reshape(-1)
    raise ValueError(f"{name} must have shape (n,) or (n, 1), not {array.shape}")


def matrix(value: Any) -> tuple[NativeMatrix, tuple[int, int]]:
    """The native form of A, and its shape."""
    if not hasattr(value, "tocsr"):
        value = real_array(value, "A")
    if len(value.shape) != 2:
        raise ValueError(f"A must have two dimensions, but its shape is {value.shape}")
    shape = (int(value.shape[0]), int(value.shape[1]))
    if isinstance(value, np.ndarray):
        return value, shape
    if value.format not in ("csr", "csc"):
        value = value.tocsr()
    index = np.int32 if value.indptr.dtype == value.indices.dtype == np.int32 else np.int64
    starts, indices = (np.require(part, index, ["C", "A"]) for part in (value.indptr, value.indices))
    return (value.format == "csr", shape, starts, indices, real_array(value.data, "A")), shape


def right_hand_side(value: Any, shape: tuple[int, int]) -> Array:
    b = vector(value, "b")
    if len(b) != shape[0]:
        hint = "; A may be transposed" if len(b) == shape[1] else ""
        raise ValueError(f"b has {len(b)} values, but A has {shape[0]} rows{hint}")
    return b


def equations(pair: Any, name: str) -> tuple[Array, Array]:
    if not isinstance(pair, (tuple, list)) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (A, b), not a {type(pair).__name__}")
    a = real_array(pair[0], f"A of {name}")
    if a.ndim == 1:
        a = a[None]
    if a.ndim != 2:
        raise ValueError(f"{name} must be a pair (A, b) of a matrix and a vector, but A has shape {a.shape}")
    return a, vector(pair[1], f"b of {name}")


def _count(value: Any, name: str) -> int | None:
    if value is None:
        return None
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if count < 0:
        raise ValueError(f"{name} must not be negative, but it is {count}")
    return min(count, sys.maxsize)


def options(
    *,
    method: str = "auto",
    tol: float = 1e-12,
    time_limit: float | None = None,
    weights: ArrayLike | None = None,
    least_squares: bool = False,
    **counts: int | None,
) -> _native.Options:
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must be 0 or more seconds, not {time_limit}")
    checked = [_count(counts.get(name), name) for name in ("blocks", "memory", "max_iter", "threads")]
    listed = None if weights is None else vector(weights, "weights").tolist()
    return _native.Options(method, checked, tol, time_limit, listed, bool(least_squares))
