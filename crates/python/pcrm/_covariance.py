"""A covariance of few factors, and its estimate from past errors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from . import _convert, _labels, _native, _records
from ._align import Axis
from ._columns import Table
from ._convert import Array
from ._frames import Kind, as_labels, labelled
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
    by_column: "dict[Any, FactorCovariance] | None" = None
    """For a long table of errors with several columns of numbers, each one's own. The fields above are the first's."""

    def for_columns(self, kind: Kind | None) -> list["FactorCovariance"]:
        """The covariance for each column of numbers of a long x0."""
        own = self.by_column or {}
        known = _labels.listed(own)
        if not isinstance(kind, _records.Long):
            raise ValueError(
                f"the past errors have the columns {known}; give x0 as a long table, or choose from by_column"
            )  # noqa: TRY004
        covariances, places = list(own.values()), _labels.locate(kind.sets, as_labels(list(own)))
        if lacking := [name for name, place in zip(kind.sets, places, strict=True) if place is None]:
            raise ValueError(f"the past errors have the columns {known}, but none for {_labels.listed(lacking)}")
        return [covariances[place or 0] for place in places]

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
        residuals: Past errors, with a row for each time and a column for each series, or as a long table. Times
            at which some series has a gap are left out, with a warning.
    """
    if (long := _records.long(residuals, "residuals", None)) is not None:
        assert isinstance(long.kind, _records.Long)
        sets = np.split(long.values, len(long.kind.sets), axis=1)
        each = [_estimate(np.ascontiguousarray(errors).T, long.axes[0]) for errors in sets]
        return each[0] if len(each) == 1 else replace(each[0], by_column=dict(zip(long.kind.sets, each, strict=True)))
    if (table := Table.of(residuals)) is not None and table.is_pandas:
        residuals = residuals.iloc[
            :,
            [
                place
                for place in range(len(table.names))
                if table.is_numeric(place) or not _is_label(table.column(place))
            ],
        ]
    residuals = labelled(residuals)
    errors, labels = _convert.with_gaps(residuals, "residuals"), _labels.labels_of(residuals)
    if errors.ndim != 2:
        raise ValueError(f"residuals must have two dimensions, but its shape is {errors.shape}")
    for index in np.argwhere(np.isinf(errors))[:1]:
        raise ValueError(f"residuals holds an infinite value at {_convert.place(index, labels)}")
    return _estimate(errors, labels[1] if labels else None)


def _is_label(column: Any) -> bool:
    """A column of errors with a slip in it is none."""
    return not any(isinstance(item, float) for item in column.dropna())


def _estimate(errors: Array, labels: Labels | None) -> FactorCovariance:
    sigma, factors, shrinkage, note = _native.shrunk_covariance(errors)
    if note is not None:
        _labels.warn(note, UserWarning)
    return FactorCovariance(sigma, factors.reshape(-1, len(sigma)).T, labels, shrinkage)
