"""Standard deviations, covariances and statistics, against NumPy's and SciPy's formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import pcrm

PLANT = pd.DataFrame(
    [[1, -1, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 1, 0, -1, 0], [0, 0, 0, 1, 1, -1]],
    index=["split", "exchanger", "valve", "mix"],
    columns=["f1", "f2", "f3", "f4", "f5", "f6"],
)
READINGS = pd.Series([101.91, 68.45, 34.65, 64.20, 36.44, 98.88], index=PLANT.columns)
ZERO = np.zeros(4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.coo_matrix])
def test_a_covariance_and_uncertain_equations_give_the_kalman_update(form):
    random = np.random.default_rng(1)
    H, root, (y, x0) = random.normal(size=(5, 8)), random.normal(size=(8, 6)), random.normal(size=(2, 8))
    covariance, noise, y = root @ root.T, np.array([0.5, 0, 2, 1, 0.1]), y[:5]
    inverse = np.linalg.inv(H @ covariance @ H.T + np.diag(noise**2))
    gain, innovation = covariance @ H.T @ inverse, y - H @ x0
    options = {"covariance": form(covariance), "b_sigma": noise, "statistics": True}
    projector = pickle.loads(pickle.dumps(pcrm.Projector(form(H), y, **options)))
    for result in (pcrm.project(form(H), y, x0, **options), projector.project(x0)):
        found, explained = pickle.loads(pickle.dumps(result)).statistics, np.diag(gain @ H @ covariance)
        assert result.x == pytest.approx(x0 + gain @ innovation, abs=1e-11)
        assert found.sigma == pytest.approx(np.sqrt(np.diag(covariance) - explained))
        assert found.z == pytest.approx(gain @ innovation / np.sqrt(explained))
        assert found.chi_square == pytest.approx(innovation @ inverse @ innovation)
        assert found.p_value == pytest.approx(stats.chi2.sf(found.chi_square, 5))


@pytest.mark.parametrize("rows", [12, 3000])
def test_weighted_least_squares_gives_a_regressions_standard_errors(rows):
    random = np.random.default_rng(2)
    A, noise = random.normal(size=(rows, 4)) * [1, 1e3, 1, 1e-3], random.uniform(0.1, 2, rows)
    b = A @ np.ones(4) + noise * random.normal(size=rows)
    scaled = A / noise[:, None]
    x, misfit = np.linalg.lstsq(scaled, b / noise, rcond=None)[:2]
    for options in ({"least_squares": True}, {"sigma": np.inf}):
        result = pcrm.project(A, b, b_sigma=noise, statistics=True, **options)
        assert result.x == pytest.approx(x, rel=1e-8)
        assert result.statistics.sigma == pytest.approx(np.linalg.norm(np.linalg.pinv(scaled), axis=1), rel=1e-8)
        assert (result.statistics.chi_square, result.statistics.degrees_of_freedom) == pytest.approx(
            (*misfit, rows - 4)
        )


def test_weights_follow_their_labels():
    sigma = pd.Series([1, 2, 0, 1, 3, 0.5], index=PLANT.columns)
    noise = pd.Series([0, 1, 0, 2], index=PLANT.index)
    expected = pcrm.project(PLANT.to_numpy(), ZERO, READINGS.to_numpy(), sigma=list(sigma), b_sigma=list(noise)).x
    labelled = pd.DataFrame(np.diag(sigma**2), index=sigma.index, columns=sigma.index)
    columns_only = labelled.iloc[::-1, ::-1].reset_index(drop=True)
    for weights in ({"sigma": sigma[::-1]}, {"covariance": labelled.iloc[::-1]}, {"covariance": columns_only}):
        result = pcrm.project(PLANT, ZERO, READINGS[::-1], b_sigma=noise[::-1], **weights)
        assert result.x == pytest.approx(expected) and result.x[2] == READINGS["f3"]


def test_the_faulty_meter_is_named():
    found = pcrm.project(PLANT, ZERO, READINGS, sigma=1, statistics=True).statistics
    assert (found.chi_square, found.to_pandas().z["f2"]) == pytest.approx((16.674, -3.2047), abs=5e-4)
    assert (found.degrees_of_freedom, found.suspects, found.undetermined) == (4, (1,), ())
    days = pd.DataFrame({"good": READINGS - [0, 4, 0, 0, 0, 0], "bad": READINGS})
    result = pcrm.Projector(PLANT, ZERO, statistics=True).project(days)
    assert [each.statistics.suspects for each in (result, *result.columns)] == [(1,), (), (1,)]


def test_only_an_unmeasured_value_may_lack_its_reading():
    sigma = [1, np.inf, 1, 1, 1, 1]
    expected, projector = pcrm.project(PLANT, ZERO, READINGS, sigma=sigma).x, pcrm.Projector(PLANT, ZERO, sigma=sigma)
    gap = READINGS.where(READINGS.index != "f2")
    listed = [None if np.isnan(value) else value for value in gap]
    for readings in (gap, gap.to_numpy(), gap.astype("Float64"), listed, np.ma.masked_invalid(gap.to_numpy())):
        assert pcrm.project(PLANT, ZERO, readings, sigma=sigma).x == pytest.approx(expected)
        assert projector(readings) == pytest.approx(expected)
    assert projector.with_rhs(np.zeros((4, 2)))(gap)[:, 1] == pytest.approx(expected)
    assert pcrm.project(PLANT, ZERO, gap, covariance=np.diag(sigma)).x == pytest.approx(expected)
    for solve in (lambda x0: pcrm.project(PLANT, ZERO, x0, sigma=sigma), projector):
        with pytest.raises(ValueError, match="x0 holds NaN at .*f5"):
            solve(gap.where(gap.index != "f5"))


def test_a_percentage_is_of_each_reading_and_a_missing_one_is_unmeasured():
    gap = READINGS.where(READINGS.index != "f2")
    expected = pcrm.project(PLANT, ZERO, gap, sigma=(0.025 * gap).fillna(np.inf))
    result = pcrm.project(PLANT, ZERO, gap, sigma="2.5%")
    assert [*result.x, result.distance] == pytest.approx([*expected.x, expected.distance])


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ({"sigma": [1, 1, -2, 1, 1, 1]}, "sigma is -2.0 at .*f3"),
        ({"sigma": -1}, "sigma is -1"),
        ({"sigma": [1, 1]}, "sigma has 2 values, but A has 6"),
        ({"sigma": "-2%"}, "percentage"),
        ({"b_sigma": [0, np.nan, 0, 0]}, "b_sigma holds NaN at .*exchanger"),
        ({"covariance": np.tri(6)}, "not symmetric"),
        ({"covariance": 1 - np.eye(6) / 2}, "not positive semidefinite"),
        ({"covariance": np.ones(6)}, "two dimensions"),
        ({"covariance": np.eye(6), "sigma": 1}, "not both"),
    ],
)
def test_bad_weights_are_refused_with_their_cause(weights, cause):
    with pytest.raises(ValueError, match=cause):
        pcrm.project(PLANT, ZERO, READINGS, **weights)


def test_fixed_values_that_contradict_name_their_equation():
    with pytest.raises(pcrm.InconsistentError, match="exchanger"):
        pcrm.project(PLANT, ZERO, READINGS, sigma=[1, 0, 1, 0, 1, 1])
