"""Pickles one of each kind of object with the installed pcrm: `python write_pickles.py RELEASE`.

Run it with the oldest NumPy, SciPy and pandas that the release supports. Newer versions load their pickles, but
older ones do not load those of newer versions.
"""

import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse
import scipy.sparse.linalg

import pcrm
from pcrm import sets

A = np.array([[1.0, -1.0, -1.0, 0.0], [0.0, 0.0, 1.0, -1.0]])
B = np.array([0.0, 1.0])
POINTS = np.array([[10.0, 1.0], [6.0, 2.0], [3.0, 3.0], [4.0, 5.0]])


def raised(*arguments, solve=pcrm.project, **options):
    try:
        solve(*arguments, **options)
    except pcrm.SolveError as error:
        return error
    raise AssertionError("the solve was meant to fail")


def specimens():
    return {
        "dense_projector": pcrm.Projector(A, B, method="fspm", blocks=2, weights=[0.2, 0.4, 0.4]),
        "sparse_projector": pcrm.Projector(scipy.sparse.csr_matrix(A), B, least_squares=True),
        "result": pcrm.project(A, B, POINTS[:, 0]),
        "results": pcrm.Projector(A, B).project(POINTS),
        "inconsistent_error": raised([[1, 0], [0, 1], [1, 0]], [1, 5, 3]),
        "not_converged_error": raised(A, B, method="cimmino", blocks=2, max_iter=3),
        "solve_error": pcrm.SolveError("no luck", pcrm.project(A, B)),
        "analysis": pcrm.analyze([[1, 0, 0], [3, 4, 0]], 2),
        "doubtful_result": doubtful_result(),
        **labelled_specimens(),
        **convex_specimens(),
        **case_specimens(),
        **model_specimens(),
        **table_specimens(),
    }


def labelled_specimens():
    """The junction total = north + south, with labels, weights, limits and several right-hand sides."""
    readings = pd.Series({"total": 100.0, "north": 60.0, "south": 37.0})
    junction = pd.DataFrame([[1.0, -1.0, -1.0]], index=["junction"], columns=readings.index)
    months = pd.DataFrame({"May": [0], "June": [6]}, index=["junction"])
    covariance = scipy.sparse.csr_matrix([[4, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    lead = (scipy.sparse.csr_matrix([[0.0, 1.0, -1.0]]), None, 21)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.mps"
        path.write_text(
            "ROWS\n E junction\n L lead\nCOLUMNS\n total junction 1\n north junction -1 lead 1\n"
            " south junction -1 lead -1\nRHS\n rhs lead 21\nENDATA\n"
        )
        model = pcrm.read_mps(path)
    weighted = pcrm.Projector(junction, [0], sigma=[2, 1, 1], statistics=True)
    sides = pcrm.Projector(junction, months, statistics=True, rank_tol=1e-9, certify=True)
    return {
        "weighted_projector": weighted,
        "covariance_projector": pcrm.Projector(junction, [0], covariance=covariance, b_sigma=3),
        "bounded_projector": pcrm.Projector(junction, [0], bounds=(0, 97.5), inequalities=lead),
        "model_projector": pcrm.Projector(model),
        "operator_projector": pcrm.Projector(scipy.sparse.linalg.aslinearoperator(junction.to_numpy()), [0]),
        "sides_projector": sides,
        "weighted_result": weighted.project(readings),
        "sides_result": sides.project(readings),
        "model_result": pcrm.project(model, x0=readings),
        "empty_error": raised(junction, [0], bounds=(None, [90, None, None]), inequalities=([[0, 1, 1]], 95, None)),
        "model": model,
    }


def convex_specimens():
    correlations = pd.DataFrame([[1, 1.5], [1.5, 1]], index=["gold", "oil"], columns=["gold", "oil"])
    return {
        "correlation_result": pcrm.nearest_correlation(correlations, min_eigenvalue=0.25),
        "gap_error": raised([sets.Ball(0, 5), sets.Ball([8, 0], 1)], [0, 5], solve=pcrm.find_point),
        "sets": [
            sets.Ball(0, 5),
            sets.Box(upper=7),
            sets.Convex(np.copy),
            sets.Ellipsoid([0, 1], [[0, 0], [0, 0.25]]),
            sets.Ellipsoid([6, 0], semi_axes=[1, 2]),
            sets.Halfspace([2, 2], 8),
            sets.L1Ball(0, 4),
            sets.SecondOrderCone(),
            sets.Simplex(),
            sets.PsdCone(),
        ],
    }


def case_specimens():
    """Tables of cases, with their statistics, faults and failures."""
    junction = pd.DataFrame([[1.0, -1.0, -1.0]], index=["junction"], columns=["total", "north", "south"])
    days = pd.DataFrame([[100, 60, 37], [np.nan, 50, 30]], index=["Monday", "Tuesday"], columns=junction.columns)
    gaps = pcrm.Projector(junction, [0], sigma=["2%", 1, 1], missing="unmeasured", statistics=True)
    times = pd.date_range("2025-03-01", "2025-03-01 11:00", periods=12)
    hours = pd.DataFrame(100.0, index=times, columns=["inlet", "middle", "outlet"])
    hours.iloc[4:8, 1] = 112
    faulty = pcrm.project(pcrm.rules(["inlet = middle", "middle = outlet"]), x0=hours, sigma=2, statistics=True)
    upper = np.array([[np.inf, np.inf], [np.inf, np.inf], [np.inf, 37.5]])
    return {
        "gaps_projector": gaps,
        "own_bounds_projector": pcrm.Projector(junction.to_numpy(), [0], bounds=(0, upper)),
        "cases_result": gaps.project(days),
        "case_statistics": gaps.project(days).case_statistics,
        "stacked_result": pcrm.project(junction.to_numpy(), [0], np.tile([100.0, 60, 37], (2, 4, 1)), axis=-1),
        "faulty_result": faulty,
        "faults": faulty.faults(),
        "scored_result": pcrm.project([[1], [1], [1]], [0, 0, 30], b_sigma=1, statistics=True, multipliers=True),
        "cases_error": raised([[1, 1]], [[1, -1, 2]], bounds=(0, None)),
    }


def model_specimens():
    """Models, covariances of few factors, and projectors that hold them or the other kinds of constraint."""
    junction = pd.DataFrame([[1.0, -1.0, -1.0]], index=["junction"], columns=["total", "north", "south"])
    rules = pcrm.rules(["junction: total = north + south", "lead: north - south <= 21", "south >= 0"])
    hierarchy = pcrm.hierarchy(pd.DataFrame([[1, 1]], index=["total"], columns=["north", "south"]))
    people = pd.DataFrame({"sex": ["f", "f", "m"]}, index=["Ann", "Bea", "Carl"])
    margins = pcrm.margins(people, {"sex": {"f": 8, "m": 5}})
    errors = pd.DataFrame({"south": [1, -1, 1, -1], "total": [2, 2, -2, -2], "north": [1, 1, -1, -1]})
    shrunk = pcrm.shrunk_covariance(errors)
    factors = pcrm.FactorCovariance(1, [[2], [1], [0]])
    return {
        "rules_model": rules,
        "hierarchy_model": hierarchy,
        "margins_model": margins,
        "factor_covariance": factors,
        "shrunk_covariance": shrunk,
        "rules_projector": pcrm.Projector(rules),
        "shrunk_projector": pcrm.Projector(hierarchy, covariance=shrunk),
        "factor_projector": pcrm.Projector(junction, [0], covariance=factors),
        "fixed_projector": pcrm.Projector(junction, [0], fixed=["total"], multipliers=True),
        "entropy_projector": pcrm.Projector(margins, distance="entropy"),
        "sets_projector": pcrm.Projector([[0, 1]], [3], sets=[sets.Ball(0, 5)], sigma=[1, 2]),
        "sets_error": raised(x0=[0, 5], sets=[sets.Ball(0, 5), sets.Ball([8, 0], 1)]),
    }


def table_specimens():
    trips = pd.DataFrame([[1, 2], [2, 4]], index=["east", "west"], columns=["city", "port"])
    return {
        "balance_result": pcrm.balance(trips, [4, 6], [5, 5]),
        "balance_error": raised([[1, 0], [1, 1]], [5, 1], [2, 4], solve=pcrm.balance),
    }


def doubtful_result():
    rounded = [[0.333333, 0.666667, 1.0], [0.142857, 0.285714, 0.428571]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcrm.IllConditionedWarning)
        return pcrm.project(rounded, [2 / 3, 2 / 7], least_squares=True)


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir(exist_ok=True)
    for name, specimen in specimens().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(specimen, protocol=4))
