"""A covariance of few factors, and its estimate from past errors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _align, _convert, _labels, _native
from ._align import Axis
from ._convert import Array
from ._frames import labelled
from ._labels import Labels


@dataclass(frozen=True, eq=False)
class FactorCovariance:
    """The covariance ``diag(sigma ** 2) + factors @ factors.T``, which is never formed."""

    sigma: Any
    """One for each value, or one for all."""
    factors: Any
    """A row for each value, and a column for each factor."""
    labels: Labels | None = None
    """Those of the values, unless `sigma` or `factors` brings them."""
    shrinkage: float | None = None
    """λ, if `shrunk_covariance` made this."""

    def toarray(self) -> Array:
        """The whole matrix."""
        sigma, factors = self.aligned(Axis())
        return np.diag(sigma**2) + factors @ factors.T

    def aligned(self, axis: Axis) -> tuple[Array, Array]:
        """`sigma` and `factors` in the order of the unknowns."""
        given = labelled(self.factors)
        factors = _convert.real_array(given, "factors")
        if factors.ndim not in (1, 2):
            raise ValueError(f"factors must have a row for each value, but its shape is {factors.shape}")
        labels = self.labels if self.labels is not None else next(iter(_labels.labels_of(given)), None)
        sigma = self.sigma if self.labels is None else np.broadcast_to(self.sigma, len(factors))
        factors = axis.arranged(factors.reshape(len(factors), -1), 0, labels, "the covariance", "rows", 0.0)
        if self.labels is not None:
            sigma = axis.arranged(sigma, 0, labels, "the covariance", "rows", 1.0)
        return np.ascontiguousarray(
            np.broadcast_to(axis.values(sigma, "the covariance's sigma"), len(factors))
        ), factors


def shrunk_covariance(residuals: Any) -> FactorCovariance:
    """MinT's shrinkage estimate of the covariance of forecast errors.

    It is ``λ D + (1 - λ) W``, where W is the mean product of the errors, not centred, and D is its diagonal.

    Args:
        residuals: Past errors, with a row for each time and a column for each series.
    """
    times, series = Axis(), Axis()
    errors = _align.dense_matrix(residuals, "residuals", times, series)
    _align.check_finite(errors, "residuals", [times, series])
    sigma, factors, shrinkage = _native.shrunk_covariance(errors)
    return FactorCovariance(sigma, factors.reshape(errors.shape).T, series.labels, shrinkage)
