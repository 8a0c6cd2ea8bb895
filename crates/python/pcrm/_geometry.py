"""The paper's geometry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _align, _convert, _native, _options
from ._align import Axis
from ._convert import Array, MatrixLike


@dataclass(frozen=True, eq=False)
class Analysis:
    """How the solution sets of a matrix's blocks lie to each other."""

    blocks: int
    estimated: bool
    """Whether the matrix was too large to decompose, so that the figures may be optimistic."""
    rank: int | None
    """None in an estimate."""
    intersection_dimension: int | None
    """None in an estimate."""
    friedrichs_angles: Array | None
    """In radians, block by block; None for over 1,000 blocks, or over 64 in an estimate."""
    error_bound: float
    """A point is at most this many times as far from the solutions as from the farthest block."""
    cimmino_rate: float
    pcrm_rate_bound: float

    @property
    def friedrichs_cosines(self) -> Array | None:
        """The cosines of `friedrichs_angles`."""
        return None if self.friedrichs_angles is None else np.sin(np.pi / 2 - self.friedrichs_angles)


def analyze(A: MatrixLike, blocks: int | None = None, *, threads: int | None = None) -> Analysis:
    """Explain how fast the paper's methods converge when the rows of `A` form `blocks` blocks."""
    fields = _native.analyze(_align.matrix(A, "A", Axis(), Axis()), _options.options(blocks=blocks, threads=threads))
    if fields["friedrichs_angles"] is not None:
        fields["friedrichs_angles"] = np.array(fields["friedrichs_angles"])
    return Analysis(**fields)


def friedrichs_angle(U: tuple[MatrixLike, ArrayLike], V: tuple[MatrixLike, ArrayLike]) -> float:
    """The smallest nonzero principal angle, in radians, between two sets given as ``(A, b)``.

    It is π/2 if one set's directions contain the other's.
    """
    columns = Axis()
    return _native.friedrichs_angle(_align.equations(U, "U", columns), _align.equations(V, "V", columns))


def circumcenter(points: ArrayLike) -> Array:
    """The point of the affine hull of the rows of `points` that is equally far from all of them.

    Raises ValueError if there is none.
    """
    array = _convert.real_array(points, "points")
    if array.ndim != 2:
        raise ValueError(f"points must have one point in each row, but its shape is {array.shape}")
    return np.array(_native.circumcenter(array.tolist()))
