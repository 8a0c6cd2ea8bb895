"""The standard deviations of x0 and b, in the order of A."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _align, _convert, _labels, _records
from ._align import Axis
from ._cases import PARTS, Cases
from ._convert import Array, NativeMatrix
from ._covariance import FactorCovariance
from ._frames import DEVIATION
from ._labels import Labels


@dataclass
class Weights:
    """What all cases share. `problem.rs` reads the first four attributes."""

    sigma: Array | None = None
    covariance: NativeMatrix | None = None
    factors: tuple[Array, Array] | None = None
    b_sigma: Array | None = None
    sparse_covariance: Any = None

    def arguments(self) -> dict[str, Any]:
        """Copies of the arguments that give these weights again."""
        covariance = self.covariance if self.sparse_covariance is None else self.sparse_covariance.tocsr()
        given: dict[str, Any] = {"sigma": self.sigma, "covariance": covariance, "b_sigma": self.b_sigma}
        copies = {name: value.copy() for name, value in given.items() if value is not None}
        return copies | (
            {"covariance": FactorCovariance(self.factors[0].copy(), self.factors[1].copy())} if self.factors else {}
        )

    def unmeasured(self, cases: Cases) -> Any:
        """Which readings may be missing, in some case at least."""
        spread = self.factors[0] if self.factors else self.sigma
        if self.covariance is not None:
            spread = (
                self.covariance if isinstance(self.covariance, np.ndarray) else self.sparse_covariance.tocsr()
            ).diagonal()
        if (own := cases.parts[PARTS.index("sigma")]) is not None:
            spread = own.max(axis=1)
        is_unmeasured = False if spread is None else spread == np.inf
        # A share of no reading is no limit.
        return is_unmeasured if cases.is_relative is None else is_unmeasured | cases.is_relative


def _deviations(value: Any, name: str) -> tuple[Array, Any]:
    """The numbers, and which of them are shares of the reading, such as "2%", if any are."""
    if (
        name == "b_sigma"
        or type(value) is float
        or (items := np.asarray(value, None if hasattr(value, "shape") else object)).dtype.kind not in "OUT"
    ):
        return _convert.real_array(value, name), None
    is_text = np.reshape([isinstance(item, str) for item in items.flat], items.shape)
    if not is_text.any():
        return _convert.real_array(value, name), None
    # pandas reads a column of numbers as text if there is a percentage among them.
    is_share = np.reshape([isinstance(item, str) and "%" in item for item in items.flat], items.shape)
    numbers = np.reshape([number(item) if isinstance(item, str) else item for item in items.flat], items.shape)
    return _convert.real_array(numbers, name), is_share if is_share.any() else None


def number(text: str) -> float:
    if not DEVIATION.fullmatch(text):
        raise ValueError(f'sigma must be numbers, or a percentage such as "2%", not {text!r}')
    return float(text.replace("%", "")) / (100 if "%" in text else 1)


def unmeasured_labels(sigma: Any, names: Labels) -> Labels | None:
    """The labels whose sigma is inf throughout, along whichever axis."""
    if not (labels := _labels.labels_of(sigma := _records.take(sigma, "sigma", names))):
        return None
    is_infinite = _deviations(sigma, "sigma")[0] == np.inf
    found = [
        labels[axis][np.moveaxis(is_infinite, axis, 0).reshape(len(labels[axis]), -1).all(1)]
        for axis in range(len(labels))
    ]
    return max(found, key=len)


def _shared(value: Any, name: str, axis: Axis, cases: Cases) -> Array | None:
    value = _records.take(value, name, axis.labels)
    numbers, is_share = _deviations(value, name)
    if is_share is not None:
        marks = (
            cases.copy().take(value, name, axis, is_share.astype(float), 0.0)
            if is_share.size > 1
            else np.ones(axis.size or 0)
        )
        if marks.ndim > 1 and (marks.min(1) != marks.max(1)).any():
            raise ValueError("sigma gives a meter a share in some cases and a number in others; use one or the other")
        cases.is_relative = (marks if marks.ndim == 1 else marks[:, 0]) > 0
    values = cases.part(value, name, axis, numbers, 1.0)
    # The solver checks this too, but it knows only positions.
    if values is not None and axis.namings and len(values) == axis.size:
        for index in np.argwhere(values < 0)[:1]:
            where = _convert.place(index, [axis.labels])
            raise ValueError(f"{name} is {values[index[0]]} at {where}, but a standard deviation must be 0 or more")
    return values


def aligned(sigma: Any, covariance: Any, b_sigma: Any, rows: Axis, columns: Axis, cases: Cases) -> Weights:
    weights = Weights(None if sigma is None else _shared(sigma, "sigma", columns, cases))
    if isinstance(covariance, FactorCovariance) and covariance.by_column:
        cases.covariances = [own.aligned(columns) for own in covariance.for_columns(cases.layout.kind)]
        weights.factors = cases.covariances[0]
    elif isinstance(covariance, FactorCovariance):
        weights.factors = covariance.aligned(columns)
    elif covariance is not None:
        weights.covariance = _align.square(covariance, "covariance", columns)
        weights.sparse_covariance = covariance if _convert.is_sparse(covariance) else None
    weights.b_sigma = None if b_sigma is None else _shared(b_sigma, "b_sigma", rows, cases)
    return weights
