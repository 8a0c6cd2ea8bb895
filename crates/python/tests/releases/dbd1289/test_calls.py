"""A program written against release dbd1289: every function, keyword, field and exception. Do not edit it."""

import dataclasses

import numpy as np
import pytest
import scipy.sparse

import pcrm

A = np.array([[1.0, -1.0, -1.0, 0.0], [0.0, 0.0, 1.0, -1.0]])
B, X0 = np.array([0.0, 1.0]), np.array([10.0, 6.0, 3.0, 4.0])
NEAREST = X0 + np.linalg.pinv(A) @ (B - A @ X0)
LIMITS = {"memory": None, "tol": 1e-12, "max_iter": 5000, "time_limit": 60.0, "threads": 1}
FSPM = {"method": "fspm", "weights": [0.2, 0.4, 0.4], **LIMITS}
RESULT_FIELDS = [
    "x", "status", "iterations", "projections", "residual", "distance", "error_estimate", "history", "plan",
    "inconsistent_rows", "columns",
]  # fmt: skip


def near(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_project_takes_its_arguments_by_position_and_by_name():
    assert pcrm.project(A, B).x == near(np.linalg.pinv(A) @ B)
    assert pcrm.project(A.tolist(), B[:, None], X0[:, None]).x == near(NEAREST)
    assert pcrm.project(scipy.sparse.coo_matrix(A), B, X0).x == near(NEAREST)
    assert pcrm.project([[2]], 6, 0).x == near([3])
    assert pcrm.project(A=A, b=B, x0=X0, blocks=2, least_squares=False, callback=None, **FSPM).x == near(NEAREST)
    assert pcrm.project(A, B, X0, method="pcrm", blocks=2, memory=4).x == near(NEAREST)
    assert pcrm.project([[1], [1]], [1, 3], least_squares=True).x == near([2])


@pytest.mark.parametrize("method", ["auto", "pcrm", "crm", "fspm", "cimmino"])
def test_each_method_keeps_its_name(method):
    assert pcrm.project(A, B, X0, method=method, blocks=2).x == near(NEAREST)


def test_a_result_has_its_fields_in_their_order():
    result = pcrm.project(A, B, X0, method="cimmino", blocks=2)
    assert isinstance(result, pcrm.Result) and type(result.x) is np.ndarray and result.x.dtype == np.float64
    assert (result.status, result.inconsistent_rows, result.columns) == ("converged", (), ())
    assert result.plan == ("projections",) and result.projections == 2 * result.iterations > 0
    assert result.history.shape == (result.iterations,) and result.history[-1] == result.residual <= 1e-12
    assert result.distance == near(np.linalg.norm(NEAREST - X0))
    assert result.error_estimate is None or result.error_estimate < 1e-8
    rebuilt = pcrm.Result(*(getattr(result, name) for name in RESULT_FIELDS))
    assert all(getattr(rebuilt, name) is getattr(result, name) for name in RESULT_FIELDS)
    assert dataclasses.replace(result, iterations=0).iterations == 0
    assert set(dataclasses.asdict(result)) >= set(RESULT_FIELDS)


def test_a_projector_serves_points_columns_and_new_sides():
    projector = pcrm.Projector(A=A, b=B, blocks=2, least_squares=False, **FSPM)
    assert projector.shape == (2, 4)
    assert projector(x0=X0) == near(NEAREST)
    assert projector.project(x0=X0, callback=lambda progress: None).x == near(NEAREST)
    assert projector.with_rhs(b=2 * B)(2 * X0) == near(2 * NEAREST)
    several = pcrm.Projector(A, B).project(np.column_stack([X0, X0]))
    assert several.x == near(np.column_stack([NEAREST, NEAREST])) and several.columns[1].x == near(NEAREST)
    assert pcrm.Projector(A, B)(X0[:, None]).shape == (4, 1)


def test_sets_are_pairs_or_functions():
    def onto_second_row(x):
        return x + A[1] * (B[1] - A[1] @ x) / 2

    result = pcrm.project_onto_sets(sets=[(A[:1], B[:1]), onto_second_row], x0=X0, callback=None, **FSPM)
    assert result.x == near(NEAREST)
    assert pcrm.project_onto_sets(zip(A, B, strict=True), X0).x == near(NEAREST)


def test_a_callback_sees_progress_and_stops_the_solve():
    seen = []
    with pytest.raises(pcrm.NotConvergedError) as caught:
        pcrm.project(A, B, X0, method="cimmino", blocks=2, callback=lambda step: seen.append(step) or len(seen) == 2)
    assert caught.value.result.status == "interrupted" and isinstance(seen[0], pcrm.Progress)
    assert [step.iteration for step in seen] == [1, 2] and seen[1].residual < seen[0].residual
    assert seen[0].x == near(X0 + A.T @ ((B - A @ X0) / [3, 2]) / 2)


def test_failures_keep_their_classes_and_statuses():
    with pytest.raises(pcrm.InconsistentError) as caught:
        pcrm.project([[1, 0], [0, 1], [1, 0]], [1, 5, 3])
    assert caught.value.result.status == "inconsistent" and sorted(caught.value.result.inconsistent_rows) == [0, 2]
    for limit, status in [({"max_iter": 3}, "iteration-limit"), ({"time_limit": 0}, "time-limit")]:
        with pytest.raises(pcrm.NotConvergedError) as caught:
            pcrm.project(A, B, method="cimmino", blocks=2, **limit)
        assert caught.value.result.status == status
    with pytest.raises(ValueError):
        pcrm.project(A, [1, 2, 3])
    with pytest.raises(TypeError):
        pcrm.project(A * 1j, B)
    assert issubclass(pcrm.InconsistentError, pcrm.SolveError) and issubclass(pcrm.NotConvergedError, pcrm.SolveError)
    assert issubclass(pcrm.SolveError, RuntimeError) and issubclass(pcrm.IllConditionedWarning, RuntimeWarning)


def test_the_geometry_keeps_its_names():
    analysis = pcrm.analyze(A=[[1, 0, 0], [3, 4, 0]], blocks=2, threads=1)
    assert isinstance(analysis, pcrm.Analysis)
    assert (analysis.blocks, analysis.estimated, analysis.rank, analysis.intersection_dimension) == (2, False, 2, 1)
    assert (analysis.friedrichs_angles[0, 1], analysis.friedrichs_cosines[0, 1]) == near((np.arccos(0.6), 0.6))
    assert (analysis.error_bound, analysis.cimmino_rate, analysis.pcrm_rate_bound) == near((5**0.5, 0.8, 0.6))
    assert pcrm.friedrichs_angle(U=([0, 1], 0), V=([1, 1], 0)) == near(np.pi / 4)
    assert pcrm.circumcenter(points=[[0, 0], [2, 0], [0, 4]]) == near([1, 2])
    assert isinstance(pcrm.__version__, str)
