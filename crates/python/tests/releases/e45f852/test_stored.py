"""The kinds of object that release e45f852 was the first to pickle still load, whole. Do not edit it."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pcrm

NAMES = ["total", "north", "south"]
READINGS = pd.Series({"south": 37, "total": 100, "north": 60})
DESIGN = pd.Series({"Ann": 1.0, "Bea": 3.0, "Carl": 2.0})
BALANCED = [99, 61, 38]
WEIGHTED = [98, 60.5, 37.5]
EVENED = [99, 60, 39]
SHRUNK = [100 - 30 / 14, 60 + 3 / 14, 37 + 9 / 14]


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


def by_name(result):
    return result.to_pandas()[NAMES].to_numpy()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gaps_projector", WEIGHTED),
        ("rules_projector", EVENED),
        ("shrunk_projector", SHRUNK),
        ("factor_projector", [97.75, 60, 37.75]),
        ("fixed_projector", [100, 61.5, 38.5]),
    ],
)
def test_a_projector_keeps_its_labels_weights_and_constraints(name, expected):
    assert by_name(load(name).project(READINGS)) == near(expected)


def test_a_projector_keeps_its_distance_sets_and_cases():
    assert load("entropy_projector")(DESIGN) == near([2, 6, 5])
    assert load("sets_projector")([9, 9]) == near([4, 3])
    assert load("own_bounds_projector")([100, 60, 37]) == near([[99, 98.75], [61, 61.25], [38, 37.5]])
    assert load("gaps_projector")([np.nan, 50, 30]) == near([80, 50, 30])
    assert load("fixed_projector").project(READINGS).multipliers.equations == near([-1.5])
    firm = pd.Series({"staff": 6, **READINGS})
    assert load("rules_projector").project(firm).to_pandas()["staff"] == 6


def test_models_and_covariances_can_still_be_used():
    assert by_name(pcrm.project(load("rules_model"), x0=READINGS)) == near(EVENED)
    coherent = pcrm.project(load("hierarchy_model"), x0=READINGS, covariance=load("shrunk_covariance"))
    assert by_name(coherent) == near(SHRUNK)
    assert pcrm.project(load("margins_model"), x0=DESIGN, distance="entropy").x == near([2, 6, 5])
    assert load("shrunk_covariance").shrinkage == near(2 / 3)
    assert load("factor_covariance").toarray() == near([[5, 2, 0], [2, 2, 0], [0, 0, 1]])


def test_a_result_keeps_its_cases_and_their_statistics():
    result = load("cases_result")
    assert by_name(result) == near([WEIGHTED, [80, 50, 30]]) and list(result.to_frame().index) == ["Monday", "Tuesday"]
    assert list(result.statuses) == ["converged"] * 2 and result.is_trustworthy
    assert_whole(list(result.columns))
    assert result.columns[0].x == near(WEIGHTED) and result.columns[0].statistics.chi_square == near(1.5)
    for found in (result.case_statistics, load("case_statistics")):
        assert isinstance(found, pcrm.CaseStatistics) and list(found.degrees_of_freedom) == [1, 0]
        assert found.sigma**2 == near([[4 / 3, 5 / 6, 5 / 6], [2, 1, 1]]) and found.chi_square == near([1.5, 0])
    stacked = load("stacked_result")
    assert stacked.x == near(np.tile(BALANCED, (2, 4, 1))) and stacked.statuses.shape == (2, 4)


def test_a_result_keeps_its_scores():
    found = load("scored_result").statistics
    assert found.suspect_equations == (2,) and abs(found.equation_scores) == near(np.array([1, 1, 3]) * 75**0.5)
    faulty = load("faulty_result")
    assert faulty.to_pandas(faulty.case_statistics.scores).loc["2025-03-01 04:00", "middle"] == near(-(24**0.5))


def test_faults_keep_their_columns():
    released = load("faults")
    hours = pd.DataFrame(100.0, index=load("faulty_result").to_pandas().index, columns=["inlet", "middle", "outlet"])
    hours.iloc[4:8, 1] = 112
    line = pcrm.rules(["inlet = middle", "middle = outlet"])
    today = pcrm.project(line, x0=hours, sigma=2, statistics=True).faults()
    assert list(today.index) == list(released.index) == ["middle"]
    exact = ["first", "last", "cases", "alike"]
    assert list(today.loc["middle", exact]) == list(released.loc["middle", exact])
    figures = ["score", "bias", "bias_in_sigmas"]
    assert today[figures].to_numpy() == pytest.approx(released[figures].to_numpy(), rel=1e-6)


def test_a_balanced_table_keeps_its_labels():
    table = load("balance_result").to_pandas()
    assert table.loc[["east", "west"], ["city", "port"]].to_numpy() == near([[2, 2], [3, 3]])


def test_an_error_keeps_its_cases_and_its_proof():
    for name in ("cases_error", "sets_error", "balance_error"):
        error = load(name)
        assert type(error) is pcrm.InconsistentError and error.result.status == "inconsistent"
    cases = load("cases_error").result
    assert list(cases.statuses) == ["converged", "inconsistent", "converged"] and cases.columns[2].x == near([1, 1])
    assert sorted(load("sets_error").result.inconsistent_sets) == [0, 1]
    assert load("balance_error").result.inconsistent_rows == (1, 3)
