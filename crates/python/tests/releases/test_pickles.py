"""What each release pickled still loads, whole. `write_pickles.py` made the folders."""

import dataclasses
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

import pcrm

HERE = Path(__file__).parent
A, B, POINTS = map(runpy.run_path(HERE / "write_pickles.py").get, ["A", "B", "POINTS"])
NEAREST = POINTS + np.linalg.pinv(A) @ (B[:, None] - A @ POINTS)


@pytest.fixture(params=sorted({path.parent.name for path in HERE.glob("*/*.pickle")} | {"dbd1289"}))
def load(request):
    return lambda name: pickle.loads((HERE / request.param / f"{name}.pickle").read_bytes())


def assert_whole(result):
    """Fields that were added since the release must have defaults."""
    assert all(hasattr(result, field.name) for field in dataclasses.fields(pcrm.Result))
    assert result.status in repr(result)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


@pytest.mark.parametrize(("name", "method"), [("dense_projector", "fspm"), ("sparse_projector", "auto")])
def test_a_projector_still_projects(load, name, method):
    projector = load(name)
    assert projector.shape == A.shape and method in repr(projector)
    assert projector(POINTS) == pytest.approx(NEAREST, rel=1e-9)
    assert projector.with_rhs(2 * B)(2 * POINTS[:, 0]) == pytest.approx(2 * NEAREST[:, 0], rel=1e-9)


def test_a_result_keeps_its_figures(load):
    result = load("result")
    assert_whole(result)
    assert result.x == pytest.approx(NEAREST[:, 0], rel=1e-12)
    assert result.distance == pytest.approx(np.linalg.norm(NEAREST[:, 0] - POINTS[:, 0]))
    assert (result.status, result.columns, len(result.history)) == ("converged", (), result.iterations)


def test_a_result_for_several_points_keeps_each(load):
    results = load("results")
    for result in (results, *results.columns):
        assert_whole(result)
    assert results.x == pytest.approx(NEAREST, rel=1e-12)
    assert np.column_stack([column.x for column in results.columns]) == pytest.approx(NEAREST, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "kind", "message", "status"),
    [
        ("inconsistent_error", pcrm.InconsistentError, "no common solution", "inconsistent"),
        ("not_converged_error", pcrm.NotConvergedError, "after 3 sweeps", "iteration-limit"),
        ("solve_error", pcrm.SolveError, "no luck", "converged"),
    ],
)
def test_an_error_keeps_its_message_and_result(load, name, kind, message, status):
    error = load(name)
    assert type(error) is kind and message in str(error) and error.result.status == status
    assert_whole(error.result)


def test_an_analysis_keeps_its_angles(load):
    analysis = load("analysis")
    assert all(hasattr(analysis, field.name) for field in dataclasses.fields(pcrm.Analysis))
    assert analysis.friedrichs_cosines[0, 1] == pytest.approx(0.6)
