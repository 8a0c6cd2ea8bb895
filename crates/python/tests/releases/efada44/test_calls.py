"""A program written against release efada44: what is new since dbd1289. Do not edit it."""

import dataclasses
import math
import types
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg

import pcrm
from pcrm import sets

INF = math.inf
NAMES = ["total", "north", "south"]
A, X0 = np.array([[1.0, -1.0, -1.0]]), np.array([100.0, 60.0, 37.0])
FRAME, READINGS = pd.DataFrame(A, index=["junction"], columns=NAMES), pd.Series(X0, index=NAMES)
COVARIANCE, LEAD = np.array([[4, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]), np.array([[0.0, 1.0, -1.0]])
BALANCED, WEIGHTED, CAPPED, EVENED = [99, 61, 38], [98, 60.5, 37.5], [98.75, 61.25, 37.5], [99, 60, 39]
LIMITS = {"tol": 1e-12, "max_iter": 5000, "time_limit": 60.0, "callback": None}
MPS = """ROWS
 N cost
 E junction
 L lead
COLUMNS
 total cost 1 junction 1
 north junction -1 lead 1
 south junction -1 lead -1
RHS
 rhs lead 21
ENDATA
"""


def near(expected):
    return pytest.approx(np.array(expected, dtype=float), rel=1e-9, abs=1e-9)


def begins_with(kind, names):
    return [field.name for field in dataclasses.fields(kind)][: len(names.split())] == names.split()


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"rank_tol": 1e-9, "certify": True, "statistics": False}, BALANCED),
        ({"sigma": 5}, BALANCED),
        ({"sigma": [2, 1, 1]}, WEIGHTED),
        ({"sigma": [0, 1, 1]}, [100, 61.5, 38.5]),
        ({"covariance": COVARIANCE}, [97.9, 60.3, 37.6]),
        ({"covariance": scipy.sparse.csr_matrix(COVARIANCE)}, [97.9, 60.3, 37.6]),
        ({"b_sigma": 3}, [99.75, 60.25, 37.25]),
        ({"bounds": (0, [None, INF, 37.5])}, CAPPED),
        ({"bounds": scipy.optimize.Bounds(0, [INF, INF, 37.5])}, CAPPED),
        ({"bounds": (None, [INF, INF, 37]), "sigma": [2, 1, 1]}, [97.6, 60.6, 37]),
        ({"inequalities": (LEAD, None, 21)}, EVENED),
        ({"inequalities": (scipy.sparse.csr_matrix(LEAD), [0], [21])}, EVENED),
        ({"inequalities": scipy.optimize.LinearConstraint(LEAD, -INF, 21)}, EVENED),
    ],
)
def test_each_keyword_serves_project_and_a_projector(keywords, expected):
    assert pcrm.project(A, [0], X0, **keywords).x == near(expected)
    assert pcrm.Projector(A, [0], **keywords)(X0) == near(expected)


def test_readings_may_be_shares_gaps_or_exact_numbers():
    assert pcrm.project(A, [0], X0, sigma="2%").x == near(X0 - 3 * A[0] * X0**2 / (X0 @ X0))
    assert pcrm.project(A, [0], [100, 60, None], sigma=[1, 1, INF]).x == near([100, 60, 40])
    assert pcrm.project(A, [Fraction(0)], [Decimal(100), 60, 37]).x == near(BALANCED)
    assert pcrm.project([[1], [1]], [1, 6], b_sigma=[1, 2], least_squares=True).x == near([2])
    assert pcrm.project(A=None, b=None, x0=X0, bounds=(40, 90)).x == near([90, 60, 40])
    assert pcrm.Projector(bounds=([40] * 3, 90))(X0) == near([90, 60, 40])


def test_the_fields_keep_their_order():
    assert begins_with(
        pcrm.Result,
        "x status iterations projections residual distance error_estimate history plan inconsistent_rows columns "
        "labels row_labels column_labels gap statistics multipliers inconsistent_inequalities inconsistent_bounds "
        "rank warnings",
    )
    assert begins_with(pcrm.Statistics, "sigma z chi_square degrees_of_freedom p_value undetermined suspects labels")
    assert begins_with(pcrm.Multipliers, "equations inequalities bounds equation_labels inequality_labels labels")
    assert begins_with(pcrm.Model, "A b inequalities bounds labels equation_labels inequality_labels notes")
    assert begins_with(pcrm.Doubt, "name message rank_tol")


def test_pandas_objects_are_matched_by_label():
    result = pcrm.project(FRAME, pd.Series({"junction": 0}), READINGS[::-1], certify=True)
    assert type(result.x) is np.ndarray and result.x == near(BALANCED)
    assert (list(result.labels), list(result.row_labels), result.column_labels) == (NAMES, ["junction"], None)
    assert (result.rank, result.warnings, result.gap, result.statistics) == (1, (), None, None)
    assert result.to_pandas()["south"] == near(38)
    sigma = pd.Series({"south": 1, "total": 2, "north": 1})
    assert pcrm.Projector(FRAME, [0], sigma=sigma)(READINGS[::-1]) == near(WEIGHTED)


def test_several_right_hand_sides_give_a_column_each():
    months, both = pd.DataFrame({"May": [0], "June": [6]}, index=["junction"]), [[99, 101], [61, 59], [38, 36]]
    for result in [
        pcrm.project(FRAME, months, READINGS),
        pcrm.Projector(FRAME, months).project(READINGS),
        pcrm.Projector(FRAME, [0]).with_rhs(months).project(READINGS),
    ]:
        assert result.x == near(both) and result.columns[1].x == near([101, 59, 36])
        assert list(result.column_labels) == ["May", "June"] and result.to_pandas().loc["north", "June"] == near(59)
    assert pcrm.project(A, [[0, 6]], np.column_stack([X0, X0])).x == near(both)


def test_statistics_have_their_closed_forms():
    found = pcrm.project(FRAME, [0], READINGS, sigma=[2, 1, 1], statistics=True).statistics
    assert isinstance(found, pcrm.Statistics) and list(found.labels) == NAMES
    assert found.sigma**2 == near([4 / 3, 5 / 6, 5 / 6]) and found.z == near(-A[0] * 1.5**0.5)
    assert np.array([found.chi_square, found.p_value]) == near([1.5, math.erfc(0.75**0.5)])
    assert (found.degrees_of_freedom, found.undetermined, found.suspects) == (1, (), ())
    assert found.to_pandas().loc["north", ["sigma", "z"]].to_numpy(float) == near([(5 / 6) ** 0.5, 1.5**0.5])
    alike = pcrm.Projector([[1, -1, 0], [0, 1, -1]], [0, 0], statistics=True)
    several = alike.project(np.array([[100, 100, 100], [100, 110, 100]]).T)
    assert (several.statistics.suspects, several.columns[0].statistics.suspects) == ((1,), ())
    gaps = pcrm.project(A, [0], [100, None, None], sigma=[1, INF, INF], statistics=True)
    assert gaps.statistics.undetermined == (1, 2) and gaps.x == near([100, 50, 50])


def test_multipliers_keep_their_signs_and_prove_a_set_empty():
    found = pcrm.project(FRAME, [0], READINGS, bounds=(0, [INF, INF, 37.5])).multipliers
    assert isinstance(found, pcrm.Multipliers) and found.inequalities.size == 0
    assert found.equations == near([-1.25]) and found.bounds == near([0, 0, -0.75])
    assert (list(found.equation_labels), list(found.labels)) == (["junction"], NAMES)
    with pytest.raises(pcrm.InconsistentError) as caught:
        pcrm.project(A, [0], X0, bounds=(None, [90, INF, INF]), inequalities=([[0, 1, 1]], 95, None))
    result = caught.value.result
    assert result.inconsistent_rows == result.inconsistent_inequalities == result.inconsistent_bounds == (0,)
    assert result.multipliers.bounds / result.multipliers.inequalities == near([-1, 0, 0])


def test_a_model_stands_for_the_constraints(tmp_path):
    (tmp_path / "plant.mps").write_text(MPS)
    model = pcrm.read_mps(path=tmp_path / "plant.mps")
    assert isinstance(model, pcrm.Model) and isinstance(model.notes[0], str)
    assert (model.labels, model.equation_labels, model.inequality_labels) == (tuple(NAMES), ("junction",), ("lead",))
    G, at_least, at_most = model.inequalities
    assert model.A.toarray() == near(A) and G.toarray() == near(LEAD)
    assert [*model.b, *at_least, *at_most, *np.concatenate(model.bounds)] == [0, -INF, 21, 0, 0, 0, INF, INF, INF]
    result = pcrm.project(model, x0=READINGS[::-1])
    assert result.x == near(EVENED) and list(result.multipliers.inequality_labels) == ["lead"]
    assert pcrm.Projector(model)(X0) == near(EVENED)
    with pytest.raises(OSError):
        pcrm.read_mps(str(tmp_path / "absent.mps"))


def test_an_operator_stands_for_a_matrix():
    own = types.SimpleNamespace(shape=A.shape, matvec=A.dot, rmatvec=A.T.dot)
    for operator in (own, scipy.sparse.linalg.aslinearoperator(A)):
        assert pcrm.project(operator, [0], X0).x == near(BALANCED)
        assert pcrm.Projector(operator, [0])(X0) == near(BALANCED)


def test_rounded_rows_are_warned_of_and_the_suggested_tolerance_drops_one():
    rounded, b = [[0.333333, 0.666667, 1.0], [0.142857, 0.285714, 0.428571]], [2 / 3, 2 / 7]
    with pytest.warns(pcrm.IllConditionedWarning):
        doubts = pcrm.project(rounded, b, least_squares=True).warnings
    (doubt,) = (doubt for doubt in doubts if doubt.name == "rounded-entries")
    assert isinstance(doubt, pcrm.Doubt) and str(doubt) == doubt.message
    assert pcrm.project(rounded, b, least_squares=True, rank_tol=doubt.rank_tol).rank == 1


@pytest.mark.parametrize(
    ("convex", "expected"),
    [
        (sets.Ball(center=0, radius=5), [3, 4]),
        (sets.Box(lower=[7, -INF], upper=[INF, 2]), [7, 2]),
        (sets.Box(upper=7), [6, 7]),
        (sets.Convex(function=lambda x: np.minimum(x, 7)), [6, 7]),
        (sets.Ellipsoid(center=[0, 1], matrix=[[0, 0], [0, 0.25]]), [6, 3]),
        (sets.Ellipsoid([6, 0], semi_axes=[1, 2]), [6, 2]),
        (sets.Halfspace(normal=[2, 2], at_most=8), [1, 3]),
        (sets.L1Ball(center=0, radius=4), [1, 3]),
        (sets.SecondOrderCone(), [7, 7]),
        (sets.Simplex(), [0, 1]),
        (sets.Simplex(total=4), [1, 3]),
    ],
)
def test_each_set_projects(convex, expected):
    assert isinstance(convex, sets.ConvexSet) and convex.project(x=[6, 8]) == near(expected)
    assert pcrm.project_onto_sets([convex], [6, 8]).x == near(expected)


def test_sets_meet_or_leave_a_gap():
    both = [sets.Ball(0, 5), sets.Box(None, [INF, 3])]
    assert pcrm.project_onto_sets(both, [9, 9]).x == near([4, 3])
    assert pcrm.project_onto_sets([both[0], ([[0, 1]], [3])], [9, 9]).x == near([4, 3])
    assert pcrm.project_onto_sets([sets.PsdCone()], [[1, 3], [3, 1]]).x == near([[2, 2], [2, 2]])
    some = pcrm.find_point(sets=both, x0=[9, 9], memory=None, threads=1, **LIMITS).x
    assert both[0].project(both[1].project(some)) == near(some)
    with pytest.raises(pcrm.InconsistentError) as caught:
        pcrm.find_point([both[0], sets.Ball([8, 0], 1)], [0, 5])
    assert caught.value.result.gap == pytest.approx(2)


def test_a_correlation_is_cut_back_to_what_the_floor_allows():
    given = pd.DataFrame([[1, 1.5], [1.5, 1]], index=["gold", "oil"], columns=["gold", "oil"])
    assert pcrm.nearest_correlation(given.to_numpy()).x == near([[1, 1], [1, 1]])
    repaired = pcrm.nearest_correlation(C=given, min_eigenvalue=0.25, **LIMITS).to_pandas()
    assert repaired.loc["gold", "oil"] == near(0.75)
