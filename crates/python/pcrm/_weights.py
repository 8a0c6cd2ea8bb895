"""The standard deviations of x0 and b, in the order of A."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _align, _convert
from ._align import Axis
from ._convert import Array, NativeMatrix


@dataclass
class Weights:
    """`problem.rs` reads the first three attributes."""

    sigma: Array | None
    covariance: NativeMatrix | None
    b_sigma: Array | None
    sparse_covariance: Any

    def arguments(self) -> dict[str, Any]:
        """Copies of the arguments that give these weights again."""
        covariance = self.covariance if self.sparse_covariance is None else self.sparse_covariance.tocsr()
        given: dict[str, Any] = {"sigma": self.sigma, "covariance": covariance, "b_sigma": self.b_sigma}
        return {name: value.copy() for name, value in given.items() if value is not None}


def aligned(sigma: Any, covariance: Any, b_sigma: Any, rows: Axis, columns: Axis, x0: Array | None) -> Weights:
    """Also tells `columns` which readings may be missing. `x0` is the one point, if there is one."""
    columns.optional = None
    if isinstance(sigma, str):
        sigma = _share_of_readings(sigma, x0)
    weights = Weights(
        None if sigma is None else _deviations(sigma, "sigma", columns),
        None if covariance is None else _align.square(covariance, "covariance", columns),
        None if b_sigma is None else _deviations(b_sigma, "b_sigma", rows),
        covariance if _convert.is_sparse(covariance) else None,
    )
    spread = weights.sigma
    if covariance is not None:
        spread = (weights.covariance if isinstance(weights.covariance, np.ndarray) else covariance.tocsr()).diagonal()
    if spread is not None and (unmeasured := spread == np.inf).any():
        columns.optional = np.broadcast_to(unmeasured, columns.size or 0)
    return weights


def _deviations(value: Any, name: str, axis: Axis) -> Array:
    values = axis.values(value, name)
    # The solver checks this too, but it knows only positions.
    if axis.namings and len(values) == axis.size:
        for index in np.argwhere(values < 0)[:1]:
            where = _convert.place(index, [axis.labels])
            raise ValueError(f"{name} is {values[index[0]]} at {where}, but a standard deviation must be 0 or more")
    return values


def _share_of_readings(text: str, x0: Array | None) -> Array:
    if not re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*%\s*", text):
        raise ValueError(f'sigma must be numbers, or a percentage such as "2%", not {text!r}')
    if x0 is None:
        raise ValueError(f"sigma={text!r} is a share of the readings, so it needs `project` and one point x0")
    share = float(text.replace("%", "")) / 100
    return np.where(np.isfinite(x0), share * np.abs(np.nan_to_num(x0)), np.inf)
