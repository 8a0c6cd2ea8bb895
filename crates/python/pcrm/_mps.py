"""The constraints of an MPS file."""

import os
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native
from ._convert import Array
from ._labels import Labels


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A polyhedron with names, which `project` and `Projector` take in place of `A` and `b`.

    Rows with equal sides are the equations and the others the inequalities, each in the file's order.
    """

    A: Any
    """A SciPy sparse matrix."""
    b: Array
    inequalities: tuple[Any, Array, Array]
    """``(G, at_least, at_most)``."""
    bounds: tuple[Array, Array]
    """``(lower, upper)``."""
    labels: tuple[str, ...]
    """The names of the unknowns."""
    equation_labels: tuple[str, ...]
    inequality_labels: tuple[str, ...]
    notes: tuple[str, ...]
    """What was ignored or assumed."""

    def __repr__(self) -> str:
        sizes = f"equations={len(self.b)}, inequalities={len(self.inequality_labels)}, unknowns={len(self.labels)}"
        return f"Model({sizes}, notes={self.notes})"


def read_mps(path: str | os.PathLike[str]) -> Model:
    """Read the rows and bounds of an MPS file: fixed or free, perhaps gzipped. This needs SciPy.

    The objective and integer markers are ignored.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If it is no MPS file, or has constraints that are not linear.
    """
    from scipy.sparse import csr_matrix

    with open(path, "rb") as file:
        kinds, bounds, labels, notes = _native.read_mps(os.fsdecode(path), file.read())
    A, G = (csr_matrix((kind[2], kind[:2]), shape=(len(kind[5]), len(labels))) for kind in kinds)
    (*_, b, _, equations), (*_, at_least, at_most, inequalities) = kinds
    return Model(A, b, (G, at_least, at_most), bounds, *map(tuple, (labels, equations, inequalities, notes)))


def as_labels(names: tuple[str, ...]) -> Labels:
    """An index, if pandas is in use and may bring labels to match."""
    pandas = sys.modules.get("pandas")
    return np.array(names, dtype=object) if pandas is None else pandas.Index(names)
