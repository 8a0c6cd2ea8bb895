"""SciPy's LinearOperator: read off if it is small, and solved matrix-free if it is large."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import pcrm

pytestmark = pytest.mark.filterwarnings("error")

SMALL, LARGE = 64, 8192
either_size = pytest.mark.parametrize("n", [SMALL, LARGE])


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def circulant(n, gains):
    """Multiplies each frequency by its gain."""
    return LinearOperator(
        (n, n),
        lambda x: fft.irfft(fft.rfft(x) * gains, n),
        lambda y: fft.irfft(fft.rfft(y) * gains.conj(), n),
        dtype=float,
    )


def low_pass(n):
    """A shifted blur that loses the upper half of the frequencies, and its pseudo-inverse."""
    frequencies = fft.rfftfreq(n)
    kept, gains = frequencies < 0.25, np.exp(-4 * frequencies - 6j * np.pi * frequencies)
    return circulant(n, kept * gains), circulant(n, kept / gains)


@pytest.mark.parametrize("shape", [(5, 9), (9, 5), (1, 1), (3, 0), (0, 3)])
def test_a_small_operator_is_as_good_as_its_matrix(shape):
    A, b, x0 = normal(1, *shape), normal(2, shape[0]), normal(3, shape[1])
    result = pcrm.project(aslinearoperator(A), b, x0, least_squares=True)
    assert_allclose(result.x, x0 + np.linalg.pinv(A) @ (b - A @ x0), atol=1e-12)
    assert result.rank == pcrm.project(A, b, x0, least_squares=True).rank


def test_a_small_operator_takes_weights_and_bounds():
    total = aslinearoperator(np.ones((1, 3)))
    assert_allclose(pcrm.project(total, [6], sigma=[1, 1, 2]).x, [1, 1, 4])
    assert_allclose(pcrm.project(total, [6], bounds=(0, [1, 9, 9])).x, [1, 2.5, 2.5])


def test_a_million_unknowns_with_orthonormal_rows_take_one_sweep():
    n = 2**20
    kept = np.random.default_rng(1).permutation(n)[: n // 4]

    def spread(y):
        spectrum = np.zeros(n)
        spectrum[kept] = y
        return fft.idct(spectrum, norm="ortho")

    A = LinearOperator((len(kept), n), lambda x: fft.dct(x, norm="ortho")[kept], spread, dtype=float)
    b, x0 = normal(2, len(kept)), normal(3, n)
    result = pcrm.project(A, b, x0)
    assert_allclose(result.x, x0 + spread(b - A @ x0), atol=1e-11)
    assert (result.iterations, result.rank) == (1, None)


@either_size
def test_a_singular_convolution_is_solved_fitted_or_found_inconsistent(n):
    (A, inverse), noisy, x0 = low_pass(n), normal(1, n), normal(2, n)
    assert_allclose(pcrm.project(A, A @ noisy, x0).x, x0 + inverse @ (A @ (noisy - x0)), atol=1e-9)
    assert_allclose(pcrm.project(A, noisy, x0, least_squares=True).x, x0 + inverse @ (noisy - A @ x0), atol=1e-9)
    with pytest.raises(pcrm.InconsistentError):
        pcrm.project(A, noisy)


@either_size
def test_a_row_of_rounding_errors_is_no_equation(n):
    mask, gains = np.arange(n) % 2, np.ones(n // 2 + 1)
    same = circulant(n, gains)
    A = LinearOperator((n, n), lambda x: same @ (mask * x), lambda y: mask * (same @ y), dtype=float)
    truth, x0 = normal(1, n), normal(2, n)
    assert_allclose(pcrm.project(A, A @ truth, x0).x, np.where(mask, truth, x0), atol=1e-10)


@either_size
def test_a_projector_serves_threads_and_each_calls_the_functions_itself(n):
    (blur, inverse), callers = low_pass(n), set()
    A = SimpleNamespace(
        shape=(n, n), matvec=lambda x: callers.add(threading.get_ident()) or blur @ x, rmatvec=blur.rmatvec
    )
    sides = np.column_stack([blur @ normal(seed, n) for seed in (1, 2)])
    projector = pcrm.Projector(A, sides)
    expected = np.column_stack([inverse @ side for side in sides.T])
    assert_allclose(projector(np.zeros(n)), expected, atol=1e-9)
    assert callers == {threading.get_ident()}
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda side: projector.with_rhs(side)(np.zeros(n)), sides.T))
    assert_allclose(np.transpose(found), expected, atol=1e-9)


def test_a_projector_is_pickled_with_its_operator():
    projector = pcrm.Projector(aslinearoperator(np.array([[1.0, 1.0]])), [2])
    assert_allclose(pickle.loads(pickle.dumps(projector))([3, 1]), [2, 0], atol=1e-14)


@either_size
@pytest.mark.parametrize("calls", [0, 25])
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_in_a_product_is_passed_on_and_then_forgotten(n, calls, kind):
    (blur, _), count = low_pass(n), iter(range(10**6))

    def matvec(x):
        if next(count) == calls:
            raise kind("mine")
        return blur @ x

    with pytest.raises(kind, match="mine"):
        pcrm.project(LinearOperator((n, n), matvec, blur.rmatvec, dtype=float), blur @ normal(1, n))
    assert next(count) == calls + 1
    with pytest.raises(ValueError, match="NaN"):
        pcrm.project([[np.nan]], [1])


@either_size
@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        ({"rmatvec": None}, TypeError, "no rmatvec"),
        ({"matvec": lambda x: x[1:]}, ValueError, "A.matvec returned shape"),
        ({"rmatvec": lambda y: None}, TypeError, "A.rmatvec must hold real numbers"),
        ({"matvec": fft.fft}, TypeError, "complex"),
        ({"matvec": lambda x: x * np.nan}, ValueError, "A x holds NaN"),
        ({"rmatvec": lambda y: y * np.inf}, ValueError, "Aᵀ y holds NaN or an infinite"),
        ({"rmatvec": np.cumsum, "matvec": np.cumsum}, ValueError, "not its transpose"),
        ({"rmatvec": lambda y: 2 * y}, ValueError, "not its transpose"),
        ({"matvec": lambda x: x + 1}, ValueError, "not linear"),
        ({"shape": (3,)}, ValueError, "pair of sizes"),
        ({"shape": (3, 3)}, ValueError, "but A has 3 rows"),
    ],
)
def test_a_faulty_operator_gets_an_error_that_names_the_fault(n, fault, kind, message):
    A = SimpleNamespace(**{"shape": (n, n), "matvec": np.copy, "rmatvec": np.copy, **fault})
    with pytest.raises(kind, match=message):
        pcrm.project(A, np.ones(n))


def test_scipys_operator_without_an_rmatvec_is_told_so():
    with pytest.raises(TypeError, match="no rmatvec"):
        pcrm.project(LinearOperator((3, 3), np.copy, dtype=float), np.ones(3))


def test_a_large_operator_takes_bounds_and_inequalities():
    """The sums of pairs, each of which is projected by itself."""
    m = 5000
    A = LinearOperator((m, 2 * m), lambda x: x[::2] + x[1::2], lambda y: np.repeat(y, 2), dtype=float)
    x0, G = np.tile([3.0, 0.0], m), np.eye(1, 2 * m)
    result = pcrm.project(A, np.ones(m), x0, bounds=(0, None), inequalities=(G, None, 0.75))
    assert set(result.routes) == {"primal"}
    assert_allclose(result.x, np.r_[0.75, 0.25, np.tile([1.0, 0.0], m - 1)], atol=1e-10)
    fit = pcrm.project(A, np.full(m, 3.0), least_squares=True, bounds=(0, 1))
    assert_allclose(fit.x, 1)
    with pytest.raises(pcrm.InconsistentError):
        pcrm.project(A, np.full(m, 3.0), bounds=(0, 1))


@pytest.mark.parametrize(
    "option",
    [{"method": "pcrm"}, {"certify": True}, {"rank_tol": 0.1}, {"statistics": True}],
)
def test_a_large_operator_refuses_what_needs_its_entries(option):
    with pytest.raises(ValueError, match="with a large operator"):
        pcrm.project(low_pass(LARGE)[0], np.ones(LARGE), **option)
