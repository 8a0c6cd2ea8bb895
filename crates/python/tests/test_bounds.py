"""Bounds, inequalities and MPS files."""

import csv
import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse

import pcrm

INF = np.inf
SHARED = Path(__file__).parents[4] / "shared" / "polyhedra"
MODEL = """NAME mill
ROWS
 N profit
 L saw
 E wood
 G orders
COLUMNS
 oak profit 3 saw 2
 oak wood 1
 pine saw 1 wood -1
 pine orders 1
RHS
 rhs saw 12 orders 1
BOUNDS
 UP set oak 8
ENDATA
"""


def test_the_nearest_point_of_a_cone_is_that_of_nonnegative_least_squares():
    random = np.random.default_rng(1)
    G, x0 = random.normal(size=(30, 12)), random.normal(size=12)
    G[:, 0] = np.abs(G[:, 0])
    z = scipy.optimize.nnls(G.T, -x0)[0]
    forms = [(G, 0, None), (scipy.sparse.csc_array(G), np.zeros(30), INF), scipy.optimize.LinearConstraint(G, lb=0)]
    for inequalities in forms:
        result = pcrm.project(None, None, x0, inequalities=inequalities)
        np.testing.assert_allclose(result.x, x0 + G.T @ z, atol=1e-12)
        np.testing.assert_allclose(result.multipliers.inequalities, z, atol=1e-12)
        assert np.array_equal(result.multipliers.inequalities == 0, z == 0)


@pytest.mark.parametrize(
    "bounds", [(0, None), (0.0, INF), ([0, None, 0], [None] * 3), scipy.optimize.Bounds(0), [np.zeros(3), 5]]
)
def test_every_form_of_bounds_gives_the_same_exact_answer(bounds):
    result = pcrm.project([[1, 1, 1]], [1], [0.9, 0.5, 0.1], bounds=bounds)
    assert result.x[2] == 0.0 and result.x[0] == pytest.approx(0.7, abs=1e-15)
    np.testing.assert_allclose([*result.multipliers.equations, *result.multipliers.bounds], [-0.2, 0, 0, 0.1])


def test_weights_and_missing_readings_go_with_bounds():
    result = pcrm.project([[1, -1, -1]], [0], [4.0, 9.0, None], sigma=[1, 2, INF], bounds=(0, None))
    assert result.x == pytest.approx([5, 5, 0], abs=1e-12) and result.x[2] == 0
    assert result.distance == pytest.approx(np.sqrt(5))


def test_limits_follow_their_labels_and_a_conflict_is_named_by_them():
    A = pd.DataFrame([[1.0, -1.0, -1.0]], index=["tee"], columns=["in", "east", "west"])
    G = pd.DataFrame([[1.0, 1.0, 0.0], [0.0, 0.0, 1.0]], index=["demand", "spare"], columns=["west", "east", "in"])
    upper = pd.Series({"west": INF, "in": 5.0, "east": 1.0})
    result = pcrm.project(A, [0], bounds=(0, upper), inequalities=(G, pd.Series({"spare": -9, "demand": 4}), None))
    assert result.to_pandas().to_dict() == pytest.approx({"in": 4, "east": 1, "west": 3})
    assert list(result.multipliers.inequality_labels) == ["demand", "spare"]
    with pytest.raises(
        pcrm.InconsistentError, match="equations 'tee'; the inequalities 'demand'; .* of 'in';"
    ) as caught:
        pcrm.project(A, [0], bounds=(0, upper), inequalities=(G, [6, -9], None))
    proof = pickle.loads(pickle.dumps(caught.value)).result.multipliers
    pulls = A.to_numpy().T @ proof.equations + G[A.columns].to_numpy().T @ proof.inequalities + proof.bounds
    assert np.abs(pulls).max() < 1e-15 and 6 * proof.inequalities[0] + 5 * proof.bounds[0] > 0
    with pytest.raises(ValueError, match="lower is 2.0 at 'east', above upper, 1.0"):
        pcrm.project(A, [0], bounds=(2, upper))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"bounds": ([0, 2], 1)}, ValueError, "bound 1 .* lower side, 2, above its upper side, 1"),
        ({"bounds": (np.nan, 1)}, ValueError, "NaN"),
        ({"bounds": ([0, 0, 0], 1)}, ValueError, "lower has 3 values, but x0 has 2"),
        ({"bounds": [(0, 1, 2)] * 3}, TypeError, r"\(lower, upper\)"),
        ({"inequalities": ([[1, 1]], 0)}, TypeError, "at_least, at_most"),
        ({"inequalities": ([[1, 1, 1]], 0, 1)}, ValueError, "G has 3 columns"),
        ({"inequalities": ([[1, np.nan]], 0, 1)}, ValueError, "in the inequalities"),
        ({"bounds": (0, 1), "method": "pcrm"}, ValueError, "a named method cannot be used with bounds"),
        ({"bounds": (0, 1), "b": [1]}, TypeError, "A and b go together"),
        ({"bounds": (0, 1), "x0": None}, ValueError, "number of unknowns"),
    ],
)
def test_bad_limits_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        pcrm.project(**{"x0": [1.0, 2.0], **arguments})


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_a_projector_keeps_its_own_limits_and_pickles_them(form):
    G, upper = form([[1.0, -1.0]]), np.array([3.0, 9.0])
    projector = pcrm.Projector(inequalities=(G, 0, None), bounds=(None, upper))
    G *= 0
    upper[:] = 0
    for each in (projector, pickle.loads(pickle.dumps(projector))):
        result = each.project(np.array([[0.0, 5.0], [2.0, 7.0]]))
        np.testing.assert_allclose(result.x, [[1, 3], [1, 3]])
        np.testing.assert_allclose(result.multipliers.inequalities, [[1, 4]])


def test_several_right_hand_sides_go_with_bounds():
    np.testing.assert_allclose(pcrm.project([[1, 1]], [[1, 4]], bounds=(0, [1, 9])).x, [[0.5, 1], [0.5, 3]])


def test_a_model_keeps_its_names(tmp_path):
    (tmp_path / "mill.mps.gz").write_bytes(gzip.compress(MODEL.encode()))
    model = pcrm.read_mps(tmp_path / "mill.mps.gz")
    assert (model.equation_labels, model.inequality_labels) == (("wood",), ("saw", "orders"))
    assert model.inequalities[0].toarray().tolist() == [[2, 1], [0, 1]] and model.notes == (
        "the objective was ignored",
    )
    point = pd.Series({"pine": 1.0, "oak": 9.0})
    for result in (pcrm.project(model, x0=point), pickle.loads(pickle.dumps(pcrm.Projector(model))).project(point)):
        assert result.to_pandas().to_dict() == pytest.approx({"oak": 4, "pine": 4})
    with pytest.raises(TypeError, match="x0="):
        pcrm.project(model, point)


def test_a_models_conflict_is_named_without_pandas(tmp_path):
    (tmp_path / "empty.mps").write_text(MODEL.replace("orders 1\nBOUNDS", "orders 5\nBOUNDS"))
    code = "import pcrm, sys; pcrm.project(pcrm.read_mps(sys.argv[1]))"
    run = subprocess.run([sys.executable, "-c", code, tmp_path / "empty.mps"], capture_output=True, text=True)
    assert all(name in run.stderr for name in ["InconsistentError", "'wood'", "'saw'", "'orders'"])


def test_a_bad_model_is_named_with_its_line(tmp_path):
    (tmp_path / "bad.mps").write_text(MODEL.replace("pine orders", "pine order"))
    with pytest.raises(ValueError, match="bad.mps, line 11"):
        pcrm.read_mps(tmp_path / "bad.mps")


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real polyhedra are not beside the checkout")
def test_each_real_empty_polyhedron_has_a_proof_that_adds_up():
    cases = csv.DictReader((SHARED / "cases.csv").read_text().splitlines())
    names = [case["name"] for case in cases if case["status"] == "inconsistent"]
    assert names
    for name in names:
        model = pcrm.read_mps(SHARED / name / "model.mps.gz")
        with pytest.raises(pcrm.InconsistentError) as caught:
            pcrm.project(model, x0=np.loadtxt(SHARED / name / "point.txt"))
        proof, (G, at_least, at_most), (lower, upper) = (
            caught.value.result.multipliers,
            model.inequalities,
            model.bounds,
        )
        rows = scipy.sparse.vstack([model.A, G, scipy.sparse.eye(len(lower))]).tocsr()
        y = np.r_[proof.equations, proof.inequalities, proof.bounds]
        sides = np.where(y > 0, np.r_[model.b, at_least, lower], np.r_[model.b, at_most, upper])
        terms = y[y != 0] * sides[y != 0]
        assert np.all(np.abs(rows.T @ y) <= 1e-13 * (abs(rows).T @ np.abs(y))), name
        assert terms.sum() > 1e-10 * np.abs(terms).sum(), name
