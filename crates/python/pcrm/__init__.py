"""The solution of ``A x = b`` nearest to a point.

>>> import pcrm
>>> pcrm.project([[1, 1]], [2], x0=[3, 1]).x.round(12)
array([2., 0.])

Use `project` for one point or a table of cases, and `Projector` to solve many times with one matrix. Both take
weights, bounds, inequalities and convex sets, and a model from `rules`, `hierarchy`, `margins` or `read_mps`.
`check` holds records against rules, and `rake` calibrates a survey's weights.
`balance` brings a table to its totals, and `nearest_correlation` repairs a correlation matrix. `project_onto_sets` and
`find_point` take a list of sets, such as those in `pcrm.sets`, and `iterates` shows a method's single steps on
them. A solve that fails raises.
"""

import importlib
from typing import Any

from . import sets
from ._check import check
from ._covariance import FactorCovariance, shrunk_covariance
from ._geometry import Analysis, analyze, circumcenter, friedrichs_angle
from ._intersect import find_point, iterates, project_onto_sets
from ._labels import LabelWarning
from ._limits import Multipliers
from ._margins import margins
from ._model import Model, hierarchy, read_mps, rules
from ._native import VERSION
from ._projector import Projector
from ._rake import Raked, rake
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
from ._statistics import CaseStatistics, Statistics
from ._tables import balance, nearest_correlation

__version__ = VERSION
__all__ = [
    "Analysis",
    "CaseStatistics",
    "Doubt",
    "FactorCovariance",
    "IllConditionedWarning",
    "InconsistentError",
    "LabelWarning",
    "Model",
    "Multipliers",
    "NotConvergedError",
    "Progress",
    "Projector",
    "Raked",
    "Result",
    "SolveError",
    "Statistics",
    "analyze",
    "balance",
    "check",
    "circumcenter",
    "find_point",
    "friedrichs_angle",
    "hierarchy",
    "iterates",
    "margins",
    "nearest_correlation",
    "project",
    "project_onto_sets",
    "rake",
    "read_mps",
    "rules",
    "sets",
    "shrunk_covariance",
]


def __getattr__(name: str) -> Any:
    """`pcrm.torch` is imported on first use, since PyTorch is optional."""
    if name == "torch":
        return importlib.import_module(".torch", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
