"""Rules in words, hierarchies, margins and tables."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import pcrm

READINGS = pd.Series({"south": 37.0, "spare": np.nan, "total": 100, "north site": 60, "cold": -4})
JUNCTION = pcrm.rules('junction: total = "north site" + south')


def test_readings_keep_their_order_and_unused_ones_pass_through():
    for result in (
        pcrm.project(JUNCTION, x0=READINGS, bounds=(0, None)),
        pcrm.Projector(JUNCTION, bounds=(0, None)).project(READINGS),
    ):
        pd.testing.assert_series_equal(result.to_pandas(), pd.Series([38, np.nan, 99, 61, -4], READINGS.index))


def test_a_name_that_the_readings_lack_is_an_error_unless_it_is_unmeasured():
    model = pcrm.rules('total = "north site" + suoth')
    with pytest.raises(ValueError, match="'suoth'.*nearest label is 'south'"):
        pcrm.project(model, x0=READINGS)
    sigma = pd.Series({"total": 1, "north site": 1, "suoth": np.inf})
    assert pcrm.project(model, x0=READINGS, sigma=sigma).to_pandas()["suoth"] == pytest.approx(40)


def test_a_conflict_is_reported_by_the_rules_names_or_text():
    model = pcrm.rules(["junction: total = north + south", "north + south >= 95", "total <= 90"])
    with pytest.raises(pcrm.InconsistentError, match="'junction'.*'north \\+ south >= 95'.*'total'"):
        pcrm.project(model)


def test_further_bounds_and_inequalities_add_to_a_model_s_own():
    model = pcrm.rules("a + b <= 2\nb >= 0")
    assert_allclose(
        pcrm.project(
            model,
            x0=[
                5,
                5,
            ],
            inequalities=([[1, -1]], 1, None),
            bounds=(None, 9),
        ).x,
        [1.5, 0.5],
    )


@pytest.mark.parametrize("has_own_rows", [False, True])
@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_matrix, "frame"])
def test_a_summing_matrix_works_with_or_without_the_bottom_rows(has_own_rows, kind):
    S, names = np.vstack([[1, 1, 1], [0, 0, 1], np.eye(3)]), ["all", "east", "a", "b", "c"]
    rows, forecasts = 5 if has_own_rows else 2, pd.DataFrame([[10, 4, 1, 2, 3.0], [9, 1, 4, 4, 2]], columns=names)
    expected = forecasts.to_numpy() @ np.linalg.pinv(S).T @ S.T
    if kind == "frame":
        found = pcrm.project(
            pcrm.hierarchy(pd.DataFrame(S[:rows], names[:rows], names[2:])), x0=forecasts.iloc[:, ::-1]
        )
        assert_allclose(found.to_pandas()[names], expected)
    else:
        assert_allclose(pcrm.project(pcrm.hierarchy(kind(S[:rows])), x0=forecasts.to_numpy(), axis=1).x, expected)


def year(seed):
    """Two units in a row, read hourly with errors of 1."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(50, 100, (3, 2000))
    flows = pd.DataFrame(
        {"in": a + b + c, "feed": a + b + c, "a": a, "rest": b + c, "b": b, "c": c, "c2": c, "a2": a, "b2": b}
    )
    return (flows + rng.normal(size=flows.shape)).set_axis(pd.date_range("2025-01-01", periods=2000, freq="h"))


PLANT = pcrm.rules(["in = feed", "feed = a + rest", "rest = b + c", "a = a2", "b = b2", "c = c2"])


def test_lasting_faults_are_named_with_their_periods_and_sound_years_name_none():
    readings = year(0)
    readings.iloc[300:700, 3] -= 6
    readings.iloc[500:, 1] += 3
    faults = pcrm.project(PLANT, x0=readings, statistics=True).faults()
    assert sorted(faults.index) == ["feed", "rest"]
    assert_allclose(faults.loc[["feed", "rest"], "bias"], [3, -6], atol=0.3)
    assert abs(faults.loc["rest", "first"] - readings.index[300]) <= pd.Timedelta(hours=2)
    assert sum(len(pcrm.project(PLANT, x0=year(seed), statistics=True).faults()) > 0 for seed in range(1, 101)) <= 5


RECORDS = pd.DataFrame({"sex": list("ffmmfm"), "region": list("NSNSNN"), "age": [20, 30, 40, 50, 60, 35]})
TOTALS = {"sex": {"f": 40, "m": 60}, "region": pd.Series({"S": 45, "N": 55}), "age": 4000}


@pytest.mark.parametrize("distance", ["entropy", "chi-square"])
def test_calibrated_weights_meet_the_totals_and_have_their_model_s_form(distance):
    start, columns = (
        np.array([[10, 20, 15, 15, 10, 20.0], [20, 20, 0, 15, 10, 20]]).T,
        pd.get_dummies(RECORDS).to_numpy(float),
    )
    weights = pcrm.project(pcrm.margins(RECORDS, TOTALS), x0=start, distance=distance).x
    assert_allclose(columns.T @ weights, np.repeat([[4000], [40], [60], [55], [45]], 2, 1))
    form = np.log(weights[:, 0] / start[:, 0]) if distance == "entropy" else weights[:, 0] / start[:, 0] - 1
    assert weights[2, 1] == 0 and np.linalg.norm(columns @ np.linalg.lstsq(columns, form, rcond=None)[0] - form) < 1e-10


def test_margins_name_what_is_wrong():
    with pytest.raises(ValueError, match="'sex' has no total for 'm'"):
        pcrm.margins(RECORDS, {"sex": {"f": 1}})
    with pytest.raises(ValueError, match="'age' lacks a value in record '2'"):
        pcrm.margins(RECORDS.replace(40, np.nan), TOTALS)
    with pytest.raises(pcrm.InconsistentError, match="'sex = x'"):
        pcrm.project(pcrm.margins(RECORDS, {"sex": {"f": 1, "m": 1, "x": 2}}), x0=np.ones(6), distance="entropy")


@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
@pytest.mark.parametrize("limits", [{}, {"bounds": (-np.inf, np.inf)}])
def test_a_balanced_table_is_the_scaled_one(scale, limits):
    rng = np.random.default_rng(1)
    cells = rng.uniform(size=(6, 5)) * rng.choice([0, 1, 1, 1, 1, -0.2], (6, 5))
    expected = scale * cells * np.outer(rng.uniform(0.5, 2, 6), rng.uniform(0.5, 2, 5)) ** np.sign(cells)
    assert_allclose(pcrm.balance(scale * cells, expected.sum(1), expected.sum(0), **limits).x, expected, rtol=1e-9)


def test_a_table_s_endings_are_honest():
    table = pd.DataFrame([[1, 0], [1, 1.0]], ["farm", "mill"], ["food", "fuel"])
    with pytest.raises(pcrm.InconsistentError, match="add up to 6, but the column totals to 7"):
        pcrm.balance(table, [5, 1], [3, 4])
    with pytest.raises(pcrm.InconsistentError, match="'row (farm|mill)'"):
        pcrm.balance(table, [5, 1], [2, 4])
    assert_allclose(pcrm.balance(table, [1, 1], [1, 1]).to_pandas(), np.eye(2), atol=1e-10)
    mixed = np.array([[1e150, 1e150, 0], [1e150, 1e150, 0], [0, 0, 1e-150]])
    assert_allclose(pcrm.balance(mixed, 3 * mixed.sum(1), 3 * mixed.sum(0)).x, 3 * mixed)


def test_correlations_keep_fixed_entries_and_follow_their_weights():
    C, fixed = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), np.eye(3, k=1, dtype=bool)
    X = pcrm.nearest_correlation(C, fixed=fixed).x
    assert X[0, 1] == X[2, 1] == 0.9 and (X == X.T).all() and X[0, 2] == pytest.approx(2 * 0.81 - 1)
    assert_allclose(pcrm.nearest_correlation(C, sigma=np.where(fixed | fixed.T, 1e-3, 1)).x, X, atol=1e-4)
    with pytest.raises(pcrm.InconsistentError, match="fixed entries"):
        pcrm.nearest_correlation(C, fixed=True)
    with pytest.warns(pcrm.IllConditionedWarning, match="diagonal holds 9"):
        pcrm.nearest_correlation([[4, 1.2], [1.2, 9]])
