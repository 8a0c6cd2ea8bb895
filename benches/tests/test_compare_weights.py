"""The comparison of weighted solves, on problems too small for their times to matter."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from compare import classes, failures, timing, weights  # noqa: E402


def test_every_row_agrees_with_its_reference(monkeypatch):
    monkeypatch.setattr(failures, "RECORDED", [])
    monkeypatch.setattr(timing, "ENOUGH", [(1, 0.0)])
    text = weights.part({"tiny": 4, "hierarchy": 12}, {"flow-2d": 20, "hierarchy": 30})
    assert failures.RECORDED == [] and text.count("×**") == 4


def test_standard_deviations_that_were_not_reduced_count_as_wrong():
    problem = classes.GENERATORS["hierarchy"](12)
    sigma = np.ones(len(problem.x0))
    assert weights.statistics_error(problem.A, sigma, sigma) > 1e-3
