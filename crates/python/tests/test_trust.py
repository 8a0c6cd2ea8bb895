"""The rank, the warnings, and digits that other units or rounding would hide."""

import contextlib
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pcrm

pytestmark = pytest.mark.filterwarnings("error")

NIST = Path(__file__).resolve().parents[4] / "shared" / "nist"
TIMES = [[1699999200 + 3600 * k, 1] for k in range(6)]
PRINTED, THIRDS_AND_SEVENTHS = [[0.333333, 0.666667, 1], [0.142857, 0.285714, 0.428571]], [2 / 3, 2 / 7]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("A", "b", "least_squares", "answer"),
    [
        (TIMES, range(6), False, [1 / 3600, -472222]),
        (TIMES, range(6), True, [1 / 3600, -472222]),
        ([[1e14, 1], [1e14, 2]], [1, 2], False, [0, 1]),
        ([[1e14, 1], [1e14, 2], [1e14, 3]], [1, 2, 4], True, [-2e-14 / 3, 1.5]),
    ],
)
def test_columns_in_different_units_keep_their_digits(form, A, b, least_squares, answer):
    A = form(np.array(A, float))
    once = pcrm.project(A, b, least_squares=least_squares)
    for result in once, pcrm.Projector(A, b, least_squares=least_squares).project([0, 0]):
        assert_allclose(result.x, answer, rtol=1e-12, atol=1e-28)
        assert (result.rank, result.warnings) == (2, ())


def test_rounded_rows_warn_at_the_callers_line_and_suggest_a_rank_tol_that_works():
    with pytest.warns(pcrm.IllConditionedWarning, match="rank_tol=") as caught:
        (doubt,) = pcrm.project(PRINTED, THIRDS_AND_SEVENTHS, least_squares=True).warnings
    assert doubt.name == "rounded-entries"
    assert {each.filename for each in caught} == {__file__}
    for rank_tol in doubt.rank_tol, 1e-5:
        result = pcrm.project(PRINTED, THIRDS_AND_SEVENTHS, least_squares=True, rank_tol=rank_tol)
        assert_allclose(result.x, np.array([1, 2, 3]) / 7, rtol=1e-5)
        assert (result.rank, result.warnings) == (1, ())


def test_many_points_warn_once_even_where_only_the_array_is_returned():
    projector = pcrm.Projector(PRINTED, THIRDS_AND_SEVENTHS, least_squares=True)
    for call in projector, projector.project:
        with pytest.warns(pcrm.IllConditionedWarning) as caught:
            call(np.eye(3))
        assert sum("rank_tol=" in str(each.message) for each in caught) == 1


def test_a_pickled_projector_keeps_its_rank_tol():
    projector = pcrm.Projector(PRINTED, THIRDS_AND_SEVENTHS, least_squares=True, rank_tol=1e-5)
    result = pickle.loads(pickle.dumps(projector)).project(np.zeros((3, 2)))
    assert [result.rank, *(column.rank for column in result.columns)] == [1, 1, 1]


def test_the_rank_of_a_run_without_a_factor_is_known_only_if_it_is_certified():
    A, b = sparse.diags_array([8.0, 1.0], offsets=[0, 1], shape=(4000, 4001)), np.ones(4000)
    # In their own order the rows are a band, which is factored at once.
    A = A.tocsr()[np.random.default_rng(0).permutation(4000)]
    assert pcrm.project(A, b, tol=1e-9).rank is None
    assert pcrm.project(A, b, tol=1e-9, certify=True).rank == 4000
    named = pcrm.Projector([[1, 1], [2, 2]], [1, 2], method="cimmino", certify=True)
    assert pickle.loads(pickle.dumps(named)).project([0, 0]).rank == 1


def test_a_failed_solve_has_its_warnings_in_the_message():
    hilbert = 1 / (np.add.outer(np.arange(16), np.arange(16)) + 1)
    with pytest.raises(pcrm.NotConvergedError, match="rounding leaves it open") as caught:
        pcrm.project(hilbert, (-1.0) ** np.arange(16))
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == str(caught.value)
    assert "consistency-unknown" in [doubt.name for doubt in error.result.warnings]


@pytest.mark.parametrize("rank_tol", [-1, 1, np.nan])
def test_a_rank_tol_out_of_range_is_refused(rank_tol):
    with pytest.raises(ValueError, match="rank tolerance"):
        pcrm.project([[1]], [1], rank_tol=rank_tol)


@pytest.mark.skipif(not NIST.is_dir(), reason="NIST's reference data is not in ../shared/nist")
@pytest.mark.parametrize(
    ("name", "digits"), [("Filip", 7), ("Longley", 12), ("Norris", 12), ("Wampler1", 12), ("Wampler5", 12)]
)
def test_the_regressions_of_nist_get_their_certified_digits(name, digits):
    text = (NIST / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"^\s*B\d+\s+([-\d]\S*)\s+\S+\s*$", text, re.MULTILINE), float)
    data = np.loadtxt(text.splitlines()[60:])
    y, x = data[:, 0], data[:, 1:]
    A = x ** np.arange(len(certified)) if x.shape[1] == 1 else np.column_stack([np.ones(len(y)), x])
    # Rounding Filip's powers to 64 bits already costs half of the digits.
    with pytest.warns(pcrm.IllConditionedWarning) if name == "Filip" else contextlib.nullcontext():
        result = pcrm.project(A, y, least_squares=True)
    assert_allclose(result.x, certified, rtol=10.0**-digits)
    assert result.rank == len(certified)


def test_the_entropy_needs_a_start_that_it_can_scale():
    with pytest.raises(ValueError, match="x0"):
        pcrm.project([[1, 1]], [5], distance="entropy")
    with pytest.raises(pcrm.InconsistentError):
        pcrm.project([[1, 1]], [5], [0, 0], distance="entropy")


def test_the_routes_name_the_code_that_ran():
    A = np.array([[1, 1], [1, 1 + 2.0**-18], [2, 2]] * 4)
    A = np.hstack([A, np.random.default_rng(0).normal(size=(12, 8))])
    x = np.array([8.0] + [1.0] * 9)
    result = pcrm.project(A, A @ x, least_squares=True, bounds=(0, None))
    assert result.routes[-1] == "orthogonal-fit"
    assert len(result.routes) == len(result.plan)
    assert_allclose(result.x, x, atol=1e-6)


def test_certify_counts_the_active_bounds():
    result = pcrm.project([[1, 1, 1]], [1], [0.3, 0.5, -1], bounds=(0, None), certify=True)
    assert result.rank == 2
    assert_allclose(result.x, [0.4, 0.6, 0])


def test_a_case_is_as_trustworthy_as_it_is_alone():
    rng = np.random.default_rng(0)
    A = rng.random((12, 4))
    A[:, 1] = A[:, 0] + 1e-10 * rng.normal(size=12)
    b = A @ np.ones(4)
    with pytest.warns(pcrm.IllConditionedWarning):
        alone, both = (pcrm.project(A, rhs, least_squares=True, bounds=(0, None)) for rhs in (b, np.c_[b, b]))
    assert not (alone.is_trustworthy or both.is_trustworthy or both.columns[0].is_trustworthy)
