"""From the numbers that users pass to the arrays and options that the native module takes."""

import decimal
import numbers
import sys
from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _labels


class Sparse(Protocol):
    """Any SciPy sparse matrix or array."""

    def tocsr(self) -> Any: ...


Array = NDArray[np.float64]
MatrixLike = ArrayLike | Sparse
Compressed = tuple[bool, tuple[int, int], NDArray[Any], NDArray[Any], Array]
NativeMatrix = Array | Compressed

_FLOAT = np.dtype(np.float64)
_REAL_TYPES = (numbers.Real, decimal.Decimal, np.bool_)
# NumPy refuses deeper lists, so this also ends the search of a list that holds itself.
_MOST_DIMENSIONS = 64


def real_array(value: Any, name: str) -> Array:
    """`value` as contiguous float64, in either order. It is copied only if it must be."""
    if type(value) is not np.ndarray or value.dtype is not _FLOAT:
        value = _converted(value, name)
    return _aligned(value)


def _aligned(array: NDArray[Any]) -> NDArray[Any]:
    flags = array.flags
    return array if flags.forc and flags.aligned else array.copy()


def with_gaps(value: Any, name: str, gap: float = np.nan) -> Array:
    """Like `real_array`, but None, pandas' NA and masked values become `gap`."""
    if type(value) in (float, int) or (type(value) is np.ndarray and value.dtype is _FLOAT):
        return real_array(value, name)
    if np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), gap, real_array(value.filled(0), name))
    if not _has_masked(value) and (array := np.asarray(value)).dtype.kind == "O" and not is_sparse(value):
        missing = getattr(sys.modules.get("pandas"), "NA", None)
        is_gap = np.reshape([item is None or item is missing for item in array.flat], array.shape)
        value = np.where(is_gap, gap, array)
    return real_array(value, name)


def is_sparse(value: object) -> TypeGuard[Any]:
    return hasattr(type(value), "tocsr")


def _has_masked(value: object, depth: int = 0) -> bool:
    """NumPy drops the masks of arrays that it finds inside a list, so they are looked for here."""
    if isinstance(value, (str, bytes, memoryview)) or not isinstance(value, Sequence):
        return isinstance(value, np.ndarray) and bool(np.ma.is_masked(value))
    if depth == _MOST_DIMENSIONS or not any(issubclass(kind, (np.ndarray, Sequence)) for kind in set(map(type, value))):
        return False
    return any(_has_masked(item, depth + 1) for item in value)


def _converted(value: Any, name: str) -> Array:
    if _has_masked(value):
        raise ValueError(f"{name} has masked values")
    try:
        array = np.asarray(value.toarray() if hasattr(type(value), "toarray") else value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex, but only real values are supported")
    if array.dtype.kind == "O" and array.ndim > 0:
        _check_items(array, _labels.labels_of(value), name)
    elif array.dtype.kind not in "biuf" and not isinstance(array[()], _REAL_TYPES):
        raise TypeError(f"{name} must hold real numbers, but it is a {type(value).__name__} of {array.dtype}")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise ValueError(f"{name} holds a value too large for float64") from None


def _check_items(array: NDArray[Any], labels: Sequence[_labels.Labels], name: str) -> None:
    for position, item in enumerate(array.flat):
        if not isinstance(item, _REAL_TYPES):
            where = place(np.unravel_index(position, array.shape), labels)
            raise TypeError(f"{name} must hold real numbers, but it has {item!r} at {where}")


def place(index: Sequence[Any], labels: Sequence[_labels.Labels | None]) -> str:
    """An entry's place for a message, by its labels where there are any."""
    parts = [
        str(position) if names is None else _labels.listed([names[position]])
        for position, names in zip(index, [*labels, *[None] * len(index)], strict=False)
    ]
    return f"row {parts[0]}, column {parts[1]}" if len(parts) == 2 else ", ".join(parts)


def vector(value: Any, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim == 1:
        return array
    if array.ndim == 0 or (array.ndim == 2 and array.shape[1] == 1):
        return array.reshape(-1)
    raise ValueError(f"{name} must have shape (n,) or (n, 1), not {array.shape}")


def compressed(matrix: Any, name: str) -> Compressed:
    """The native form of a SciPy sparse matrix."""
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    if matrix.dtype != _FLOAT:
        # SciPy adds repeated entries in their own type, where True + True is True.
        matrix = matrix.copy()
        matrix.check_format()
        matrix.sum_duplicates()
    index = np.int32 if matrix.indptr.dtype == matrix.indices.dtype == np.int32 else np.int64
    starts, indices = (_aligned(np.ascontiguousarray(part, index)) for part in (matrix.indptr, matrix.indices))
    return matrix.format == "csr", matrix.shape, starts, indices, real_array(matrix.data, name)
