"""The named methods, their single steps and their counts."""

import itertools
import pickle

import numpy as np
import pytest

import pcrm
from pcrm.sets import Ball, Box, Convex, PsdCone

RIVALS = ["alternating", "douglas-rachford", "product-crm", "centralized-crm", "dykstra"]
METHODS = ["pcrm", "crm", "fspm", "cimmino", *RIVALS]


def system():
    random = np.random.default_rng(1)
    A, b, x0 = random.normal(size=(12, 30)), random.normal(size=12), random.normal(size=30)
    return A, b, x0, x0 + np.linalg.lstsq(A, b - A @ x0, rcond=None)[0]


@pytest.mark.parametrize("method", METHODS)
def test_on_equations_every_method_finds_the_nearest_point(method):
    A, b, x0, expected = system()
    pairs = [(A[k : k + 4], b[k : k + 4]) for k in (0, 4, 8)]
    result = pcrm.project_onto_sets(pairs, x0, method=method)
    assert np.allclose(result.x, expected, atol=1e-9)
    assert np.allclose(pcrm.project(A, b, x0, method=method, blocks=3).x, expected, atol=1e-9)
    *_, last = itertools.islice(pcrm.iterates(pairs, x0, method), result.iterations)
    assert np.allclose(last, result.x, atol=1e-11)


@pytest.mark.parametrize("method", RIVALS)
def test_the_rivals_find_a_point_of_curved_sets(method):
    sets = [Ball(0, 5), Box(lower=0, upper=3), ([[1, 1, 1]], [8.6])]
    x = pcrm.find_point(sets, [9, 0, 3], method=method).x
    assert np.isclose(x.sum(), 8.6) and max(sets[0].distance(x), sets[1].distance(x)) < 1e-10
    if method == "dykstra":
        assert np.allclose(pcrm.project_onto_sets(sets, [9, 0, 3], method=method).x, [3, 2.6, 3])
    else:
        with pytest.raises(ValueError, match="use dykstra for the nearest point"):
            pcrm.project_onto_sets(sets, [9, 0, 3], method=method)


def test_iterates_follow_the_formula_and_keep_a_matrixs_shape():
    cone, box, x = PsdCone(), Box(upper=1), np.array([[2.0, 3.0], [3.0, 0.5]])
    for point in itertools.islice(pcrm.iterates([cone, box], x, "alternating"), 4):
        x = box.project(cone.project(x))
        assert np.array_equal(point, x)
    assert np.allclose(Ball(0, 1).reflection([0, 3]), [0, -1]) and Ball(0, 1).distance([0, 3]) == 2


def test_iterates_refuse_bad_input_at_once_and_pass_on_a_functions_exception():
    for arguments, keywords in [
        (([], [0.0]), {}),
        (([Ball(0, 1)], [np.nan]), {}),
        (([Ball(0, 1)], [0.0], "auto"), {}),
        (([Ball(0, 1)], [0.0], "other"), {}),
        (([Ball(0, 1)], [0.0]), {"memory": 3}),
        (([Ball(0, 1)], [0.0], "fspm"), {"weights": [0.2, 0.4, 0.4]}),
    ]:
        with pytest.raises(ValueError):
            pcrm.iterates(*arguments, **keywords)
    with pytest.raises(ZeroDivisionError):
        next(pcrm.iterates([Convex(lambda x: 1 // 0)], [1.0]))


@pytest.mark.parametrize("method", ["auto", "pcrm", "cimmino", "product-crm"])
def test_evaluations_count_the_calls_and_are_about_twice_the_projections_at_most(method):
    A, b, x0, _ = system()
    calls = []

    def onto(rows):
        def project(x):
            calls.append(rows)
            return x + np.linalg.lstsq(A[rows], b[rows] - A[rows] @ x, rcond=None)[0]

        return project

    result = pcrm.project_onto_sets([onto(slice(k, k + 2)) for k in range(0, 12, 2)], x0, method=method)
    # Two residuals come before the first sweep.
    assert result.evaluations == len(calls) <= 2 * result.projections + 2 * 6
    assert pickle.loads(pickle.dumps(result)).evaluations == len(calls)
    assert pcrm.project(A, b, np.ones((30, 3))).evaluations > 0
