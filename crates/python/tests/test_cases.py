"""Many cases at once, with whatever differs by case."""

import gc
import pickle
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import pcrm
from pcrm.sets import Ball, Box

RNG = np.random.default_rng(5)
A, B = RNG.normal(size=(3, 7)), RNG.normal(size=3)


def nearest(x0, sigma=1.0, b=B):
    """By the pseudoinverse."""
    sigma = np.broadcast_to(sigma, 7)
    return x0 + sigma * (np.linalg.pinv(A * sigma) @ (b - A @ x0))


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_the_unknowns_may_lie_along_any_axis(axis):
    points, sigma, b = RNG.normal(size=(7, 4, 5)), RNG.uniform(1, 2, (7, 4, 5)), RNG.normal(size=(3, 4, 5))
    points, sigma, b, expected = (
        np.moveaxis(each, 0, axis)
        for each in (
            points,
            sigma,
            b,
            np.moveaxis(
                [[nearest(points[:, i, j], sigma[:, i, j], b[:, i, j]) for j in range(5)] for i in range(4)], 2, 0
            ),
        )
    )
    result = pcrm.project(A, b, points, axis=axis, sigma=sigma, statistics=True)
    assert_allclose(result.x, expected, atol=1e-12)
    assert result.statuses.shape == result.case_statistics.p_value.shape == (4, 5)
    assert_allclose(result.case_statistics.chi_square, (((expected - points) / sigma) ** 2).sum(axis))
    assert result.case_statistics.z.shape == points.shape
    assert_allclose(pickle.loads(pickle.dumps(result)).columns[6].x, np.moveaxis(expected, axis, 0)[:, 1, 1])


def test_shares_gaps_and_bounds_differ_by_case():
    junction, readings = [[1, -1, -1]], np.array([[100, 60, 37], [90, np.nan, 40], [50, 20, 20.0]])
    upper = np.full((3, 3), np.inf)
    upper[2, 0] = 41
    result = pcrm.project(junction, [0], readings, axis=1, sigma="2%", missing="unmeasured", bounds=(0, upper))
    assert_allclose(result.x, [readings[0] + 3 * np.array([-1e4, 3600, 1369]) / 14969, [90, 50, 40], [41, 20.5, 20.5]])
    with pytest.raises(ValueError, match="x0 holds NaN"):
        pcrm.project(junction, [0], readings, axis=1)
    projector = pickle.loads(pickle.dumps(pcrm.Projector(junction, [0], sigma=["2%", 1, 1], missing="unmeasured")))
    assert_allclose(projector(readings[0]), [98, 60.5, 37.5])
    assert_allclose(projector(readings[1]), [90, 50, 40])


def test_a_case_that_fails_is_named_and_loses_no_other():
    readings = pd.DataFrame([[3.0, 1, 1]] * 3, ["May", "June", "July"], ["total", "north", "south"])
    upper = readings * 10
    upper.loc["June", "total"] = -1
    with pytest.raises(pcrm.InconsistentError, match="case 'June'") as caught:
        pcrm.project(
            pcrm.rules(["total = north + south", " north >= 0", " south >= 0"]), x0=readings, bounds=(None, upper)
        )
    assert list(caught.value.result.statuses) == ["converged", "inconsistent", "converged"]
    assert_allclose(caught.value.result.to_pandas().loc["July"], [8 / 3, 4 / 3, 4 / 3])


@pytest.mark.parametrize("shape", [(7, 40), (64, 65), (70, 700), (10, 20_000)])
def test_a_case_has_the_same_bits_in_a_block_of_any_width(shape):
    rng = np.random.default_rng(3)
    A, b, points = rng.normal(size=shape), rng.normal(size=shape[0]), rng.normal(size=(shape[1], 70))
    whole = pcrm.project(A, b, points, threads=1).x
    assert_allclose(whole, points + np.linalg.lstsq(A, b[:, None] - A @ points, rcond=None)[0], atol=1e-9)
    for count in (2, 9, 41):
        assert (pcrm.project(A, b, points[:, 5 : 5 + count]).x == whole[:, 5 : 5 + count]).all()


def test_shapes_that_do_not_fit_are_named_with_the_axis():
    with pytest.raises(ValueError, match=r"sigma has shape \(4, 7\), x0 has shape \(5, 7\), and the axis is 1"):
        pcrm.project(A, B, np.zeros((5, 7)), axis=1, sigma=np.ones((4, 7)))
    with pytest.raises(ValueError, match=r"x0 has shape \(5, 7\), and the axis is 0"):
        pcrm.project(A, B, np.zeros((5, 7)))


@pytest.mark.parametrize("shape", [(30, 5), (40, 25), (8, 20)])
def test_non_negative_fits_match_nnls(shape):
    library, pixels = RNG.uniform(size=shape), RNG.normal(0.3, size=(shape[0], 70))
    fitted = library @ pcrm.project(library, pixels, least_squares=True, bounds=(0, None)).x
    assert_allclose(fitted.T, [library @ scipy.optimize.nnls(library, pixel)[0] for pixel in pixels.T], atol=1e-10)


def test_the_shrunk_covariance_has_its_formula_and_needs_no_forming():
    errors = RNG.normal(size=(12, 7)) @ RNG.normal(size=(7, 7))
    W = errors.T @ errors / 12
    X = errors / np.sqrt(np.diag(W))
    r, apart = X.T @ X / 12, ~np.eye(7, dtype=bool)
    shrinkage = (((X**2).T @ X**2 - 12 * r**2) / (12 * 11))[apart].sum() / (r[apart] ** 2).sum()
    full, factors, points = (
        np.where(apart, (1 - shrinkage) * W, W),
        pcrm.shrunk_covariance(errors),
        RNG.normal(size=(7, 9)),
    )
    assert_allclose(factors.toarray(), full)
    for bounds in (None, (-1, None)):
        found = pickle.loads(pickle.dumps(pcrm.Projector(A, B, covariance=factors, bounds=bounds)))(points)
        assert_allclose(found, pcrm.project(A, B, points, covariance=full, bounds=bounds).x, atol=1e-10)


def test_gradients_match_finite_differences():
    projector, points, weights = (
        pcrm.Projector(A, B, sigma=RNG.uniform(1, 2, 7), bounds=(-0.8, None)),
        *RNG.normal(size=(2, 5, 7)),
    )
    result, step, change = projector.project(points, axis=1), 1e-6 * RNG.normal(size=(5, 7)), 1e-6 * RNG.normal(size=3)
    for_x0, for_b = projector.vjp(result, weights)
    moved = projector.with_rhs(B + change)(points + step, axis=1)
    assert (result.x == -0.8).any()
    assert np.vdot(weights, moved - result.x) == pytest.approx(np.vdot(for_x0, step) + for_b @ change, abs=1e-12)


def test_the_torch_layer_keeps_its_dtype_and_passes_gradcheck():
    torch = pytest.importorskip("torch")
    layer = pcrm.torch.Layer(pcrm.Projector(A, B, bounds=(-0.8, None)))
    x0, b = torch.tensor(RNG.normal(size=(2, 3, 7)), requires_grad=True), torch.tensor(B, requires_grad=True)
    assert torch.autograd.gradcheck(layer, (x0, b)) and torch.autograd.gradcheck(layer, (x0[0, 0],))
    assert layer(x0.float()).dtype == torch.float32


def test_fixed_values_and_sets_go_with_weights():
    covariance = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    readings = pd.Series({"total": 100.1, "north": 60, "south": 37})
    x = pcrm.project([[1, -1, -1]], [0], readings, covariance=covariance, fixed=["total"]).x
    assert x[0] == 100.1
    assert_allclose(x[1:], np.array([60, 37]) + 3.1 * np.array([0.75, 1]) / 1.75)
    found = pcrm.project_onto_sets([Ball(0, 5)], [3 + 3 * 4, 4 + 4 * 0.25], sigma=[2, 0.5]).x
    assert_allclose(found, [3, 4])
    assert_allclose(pcrm.Projector([[0, 1]], [3], sets=[Ball(0, 5)])([[9, 1], [9, 1]]), [[4, 1], [3, 3]])


def test_a_sparse_pair_among_sets_stays_sparse():
    pairs = scipy.sparse.kron(scipy.sparse.eye(50_000), [[1, 1]])
    x = pcrm.project_onto_sets([(pairs, np.ones(50_000)), Box(0, 1)], np.tile([3, 0.0], 50_000)).x
    assert_allclose(x, np.tile([1, 0], 50_000), atol=1e-12)


def test_an_operator_that_holds_its_own_projector_is_collected():
    class Sums:
        shape = (5000, 10000)

        def matvec(self, x):
            return x[::2] + x[1::2]

        def rmatvec(self, y):
            return np.repeat(y, 2)

    operator = Sums()
    operator.projector = pcrm.Projector(operator, np.ones(5000))
    alive = weakref.ref(operator)
    del operator
    gc.collect()
    assert alive() is None


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on the address space is Linux's")
@pytest.mark.parametrize(
    "job",
    [
        "project(A, b, max_iter=20)",
        "project(A[:1000], b[:1000], A, max_iter=1)",
        "project(A, b, bounds=(0, 1))",
        "project(A[:5], b[:5], A, statistics=True)",
        "project(A[:5], b[:5], covariance=A)",
        "Projector(A, b)",
        "balance(A, b, b)",
        "nearest_correlation(A)",
        "shrunk_covariance(A)",
        "analyze(A)",
        "analyze(A[:1000, :1000], 4)",
    ],
)
@pytest.mark.parametrize("spare", [20, 150])
def test_too_little_memory_raises_memory_error(job, spare):
    script = f"""
import resource, numpy as np, pcrm
A, b = np.random.default_rng(0).uniform(size=(3000, 3000)), np.ones(3000)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + ({spare} << 20),) * 2)
try:
    pcrm.{job}
except MemoryError:
    raise SystemExit(7)
except pcrm.SolveError:
    pass
"""
    # With more to spare, a job may also do with one thread and smaller factors.
    allowed = {7} if spare == 20 else {0, 7}
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode in allowed
