"""The solution of ``A x = b`` nearest to a point.

>>> import pcrm
>>> pcrm.project([[1, 1]], [2], x0=[3, 1]).x.round(12)
array([2., 0.])

Use `project` to solve once, `Projector` to solve many times with one matrix, and
`project_onto_sets` or `find_point` for a list of affine or convex sets, such as those in
`pcrm.sets`. `nearest_correlation` repairs a correlation matrix. The first two also take bounds and
inequalities, or a model from `read_mps`. A solve that fails raises.
"""

from . import sets
from ._geometry import Analysis, analyze, circumcenter, friedrichs_angle
from ._intersect import find_point, nearest_correlation, project_onto_sets
from ._limits import Multipliers
from ._mps import Model, read_mps
from ._native import VERSION
from ._projector import Projector
from ._result import (
    Doubt,
    IllConditionedWarning,
    InconsistentError,
    NotConvergedError,
    Progress,
    Result,
    SolveError,
)
from ._solve import project
from ._statistics import Statistics

__version__ = VERSION
__all__ = [
    "Analysis",
    "Doubt",
    "IllConditionedWarning",
    "InconsistentError",
    "Model",
    "Multipliers",
    "NotConvergedError",
    "Progress",
    "Projector",
    "Result",
    "SolveError",
    "Statistics",
    "analyze",
    "circumcenter",
    "find_point",
    "friedrichs_angle",
    "nearest_correlation",
    "project",
    "project_onto_sets",
    "read_mps",
    "sets",
]
