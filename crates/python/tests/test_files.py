"""The command against files that NumPy, SciPy and pandas really write and read."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sparse

ROOT = Path(__file__).parents[3]
PCRM = Path(os.environ.get("PCRM_BIN", ROOT / "target/release")) / "pcrm"
SAMPLES = sorted((ROOT.parent / "shared/matrix-market").glob("*.mtx*"))
RANDOM = np.random.default_rng(2)
A = RANDOM.integers(0, 9, size=(5, 12)) * RANDOM.integers(0, 2, size=(5, 12))
B = RANDOM.normal(size=5)


def run(folder, *arguments):
    return subprocess.run([PCRM, "project", *arguments], cwd=folder, capture_output=True, text=True, check=False)


def solution(folder, *arguments):
    finished = run(folder, *arguments)
    assert finished.returncode == 0, finished.stderr
    return np.array(finished.stdout.split(), float)


def csv(**options):
    return lambda file, values: pd.DataFrame(values).to_csv(file, **options)


def npy(kind, order="C"):
    return lambda file, values: np.save(file, values.astype(kind if values.ndim == 2 else ">f8", order=order))


def npz(form):
    return lambda file, values: sparse.save_npz(file, form(np.atleast_2d(values)))


WRITERS = [
    *(npy(kind) for kind in ["<f8", ">f8", ">f4", "f2", "i1", ">i2", "i4", "i8", "u1", "u2", "u4", ">u8"]),
    npy("f8", "F"),
    *(npz(form) for form in [sparse.csr_matrix, sparse.csc_array, sparse.coo_matrix, sparse.coo_array]),
    np.savez_compressed,
    np.savetxt,
    lambda file, values: np.savetxt(file, values, delimiter=",", header="made by\nNumPy"),
    lambda file, values: scipy.io.mmwrite(file, np.atleast_2d(values)),
    lambda file, values: scipy.io.mmwrite(file, sparse.coo_array(np.atleast_2d(values))),
    csv(),
    csv(index=False),
    csv(index=False, header=False),
    csv(index_label="index"),
    csv(sep=";", decimal=",", encoding="utf-8-sig"),
    csv(sep="\t", encoding="utf-16"),
    csv(quoting=1, lineterminator="\r\n", compression="gzip"),
]


@pytest.mark.parametrize("matrix", [A, A * 1.0], ids=["whole", "float"])
@pytest.mark.parametrize("write", WRITERS)
def test_their_files_are_read(tmp_path, write, matrix):
    for name, values in [("A", matrix), ("b", B)]:
        with (tmp_path / name).open("wb") as file:
            write(file, values)
    assert solution(tmp_path, "A", "b") == pytest.approx(np.linalg.pinv(A) @ B, abs=1e-11)


def test_they_read_our_files_exactly(tmp_path):
    for name, values in [("A", A > 0), ("b", B), ("points", RANDOM.normal(size=(12, 3)))]:
        np.save(tmp_path / name, values)
    problem = ["A.npy", "b.npy", "--point", "points.npy"]
    printed = solution(tmp_path, *problem).reshape(12, 3)
    assert (A > 0) @ printed[:, 1] == pytest.approx(B)
    readers = {
        "x.npy": np.load,
        "x.txt": np.loadtxt,
        "x.mtx": scipy.io.mmread,
        "x.csv": lambda path: pd.read_csv(path, header=None, dtype=str).to_numpy().astype(float),
    }
    for name, read in readers.items():
        run(tmp_path, *problem, "--output", name)
        assert np.array_equal(read(tmp_path / name), printed)


@pytest.mark.parametrize(
    ("values", "cause"),
    [(A.astype(object), "object"), (A * 1j, "complex"), (A * np.nan, "row 1, column 1"), (A[None], "3 dimensions")],
)
def test_unusable_arrays_are_refused(tmp_path, values, cause):
    np.save(tmp_path / "A", values)
    finished = run(tmp_path, "A.npy", "A.npy")
    assert finished.returncode == 2 and cause in finished.stderr


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_public_matrix_market_samples_read_as_scipy_reads_them(tmp_path, path):
    if "complex" in path.name:
        assert "complex values are not supported" in run(tmp_path, path, path).stderr
        return
    banner, *lines = (line.split() for line in path.read_text().splitlines() if line.strip())
    lines = [line for line in lines if not line[0].startswith("%")]
    if banner[1] == "vector":
        # SciPy reads only matrices, so it gets the same numbers as one column.
        for line in lines if banner[2] == "coordinate" else lines[:1]:
            line.insert(1, "1")
    (tmp_path / "plain.mtx").write_text(
        "".join(" ".join(line) + "\n" for line in [["%%MatrixMarket matrix", *banner[2:]], *lines])
    )
    matrix = sparse.coo_array(scipy.io.mmread(tmp_path / "plain.mtx")).toarray()
    b = np.random.default_rng(3).normal(size=len(matrix))
    np.save(tmp_path / "b", b)
    assert solution(tmp_path, path, "b.npy", "--least-squares") == pytest.approx(
        np.linalg.pinv(matrix) @ b, rel=1e-7, abs=1e-9
    )
