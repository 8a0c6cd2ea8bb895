"""Pickles one of each kind of object with the installed pcrm: `python write_pickles.py RELEASE`.

Run it with the oldest NumPy, SciPy and pandas that the release supports. Newer versions load their pickles, but
older ones do not load those of newer versions.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import pcrm

A = np.array([[1.0, -1.0, -1.0, 0.0], [0.0, 0.0, 1.0, -1.0]])
B = np.array([0.0, 1.0])
POINTS = np.array([[10.0, 1.0], [6.0, 2.0], [3.0, 3.0], [4.0, 5.0]])


def raised(*arguments, **options):
    try:
        pcrm.project(*arguments, **options)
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
    }


if __name__ == "__main__":
    folder = Path(__file__).parent / sys.argv[1]
    folder.mkdir(exist_ok=True)
    for name, specimen in specimens().items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(specimen, protocol=4))
