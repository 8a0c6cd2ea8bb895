"""The kinds of object that release efada44 was the first to pickle still load, whole. Do not edit it."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pcrm

NAMES = ["total", "north", "south"]
READINGS = pd.Series({"south": 37, "total": 100, "north": 60})


def near(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=1e-9, abs=1e-9)


def assert_whole(value):
    """Fields that were added since the release must have defaults."""
    if dataclasses.is_dataclass(value):
        assert_whole([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, (tuple, list)):
        for item in value:
            assert_whole(item)


def load(name):
    value = pickle.loads((Path(__file__).parent / f"{name}.pickle").read_bytes())
    assert_whole(getattr(value, "result", value))
    assert repr(value) and type(pickle.loads(pickle.dumps(value))) is type(value)
    return value


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("weighted_projector", [98, 60.5, 37.5]),
        ("covariance_projector", [100 - 10.5 / 14, 60 + 1.5 / 14, 37 + 3 / 14]),
        ("bounded_projector", [97.5, 59.25, 38.25]),
        ("model_projector", [99, 60, 39]),
    ],
)
def test_a_projector_keeps_its_labels_weights_and_limits(name, expected):
    result = load(name).project(READINGS)
    assert result.x == near(expected) and list(result.labels) == NAMES
    assert (result.statistics is not None) == (name == "weighted_projector")


def test_a_projector_keeps_its_operator_or_its_sides():
    assert load("operator_projector")([100, 60, 37]) == near([99, 61, 38])
    assert load("sides_projector").project(READINGS).to_pandas()["June"].to_numpy() == near([101, 59, 36])


def test_a_result_keeps_its_labels_and_statistics():
    result = load("weighted_result")
    assert result.to_pandas()["north"] == near(60.5) and list(result.row_labels) == ["junction"]
    assert result.statistics.chi_square == near(1.5) and result.statistics.suspects == ()
    assert result.statistics.to_pandas().loc["total", "sigma"] ** 2 == near(4 / 3)
    sides = load("sides_result")
    assert sides.to_pandas().loc["north", "June"] == near(59) and sides.columns[1].statistics.chi_square == near(3)
    assert load("correlation_result").to_pandas().loc["gold", "oil"] == near(0.75)


def test_a_result_keeps_its_multipliers_and_warnings():
    found = load("model_result").multipliers
    assert found.inequalities == near([-1]) and list(found.inequality_labels) == ["lead"]
    (doubt,) = load("doubtful_result").warnings
    assert doubt.name == "rounded-entries" and 0 < doubt.rank_tol < 1e-3


def test_an_error_keeps_its_proof():
    empty, apart = load("empty_error"), load("gap_error")
    assert type(empty) is type(apart) is pcrm.InconsistentError
    assert empty.result.inconsistent_bounds == (0,) and empty.result.multipliers.inequalities[0] > 0
    assert apart.result.gap == pytest.approx(2)


def test_a_model_and_sets_can_still_be_used():
    assert pcrm.project(load("model"), x0=READINGS).x == near([99, 60, 39])
    expected = [[3, 4], [6, 7], [6, 8], [6, 3], [6, 2], [1, 3], [1, 3], [7, 7], [0, 1]]
    *convex, cone = load("sets")
    assert np.array([each.project([6, 8]) for each in convex]) == near(expected)
    assert cone.project([[1, 3], [3, 1]]) == near([[2, 2], [2, 2]])
