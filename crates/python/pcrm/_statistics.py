"""How sure a result is."""

from dataclasses import dataclass
from typing import Any

from ._convert import Array
from ._labels import Labels


@dataclass(frozen=True, eq=False)
class Statistics:
    """The standard deviations of a result, and whether the readings agree with their own.

    With `least_squares` and `b_sigma`, the figures are those of the fit, in which x0 has no say.
    """

    sigma: Array
    """The standard deviation of each value of x; inf where that is undetermined."""
    z: Array
    """Each correction x − x0 over its own standard deviation; NaN for a value that the equations cannot check."""
    chi_square: float
    """The minimized sum of squares."""
    degrees_of_freedom: int
    """The independent equations that remain once the unmeasured values are found."""
    p_value: float
    """The chance of a `chi_square` at least this large, if all errors are normal and as stated."""
    undetermined: tuple[int, ...]
    """The positions of the unmeasured values that the equations leave open."""
    suspects: tuple[int, ...]
    """If `p_value` is below 0.05, the position of the largest score. Several cannot be told apart."""
    labels: Labels | None = None
    """The unknowns' labels, if a pandas object gave them."""
    scores: Array | None = None
    """The evidence that each reading alone is at fault. It differs from `z` only under a covariance."""
    equation_scores: Array | None = None
    """With `b_sigma`, the same for each equation."""
    suspect_equations: tuple[int, ...] = ()
    """Like `suspects`, where an uncertain equation is likelier at fault than any reading."""

    def to_pandas(self) -> Any:
        """`sigma` and `z` as a labelled DataFrame. This needs pandas."""
        import pandas

        return pandas.DataFrame({"sigma": self.sigma, "z": self.z}, index=self.labels)


@dataclass(frozen=True, eq=False)
class CaseStatistics:
    """The `Statistics` of all cases. One that did not converge has NaN."""

    sigma: Array
    """Shaped like x."""
    z: Array
    """Shaped like x."""
    chi_square: Array
    """One for each case, as are the next two."""
    degrees_of_freedom: Any
    p_value: Array
    scores: Array
    """Shaped like x."""
