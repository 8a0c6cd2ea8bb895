"""The problems, each with its true answer."""

import contextlib
import csv
import os
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

BIN = Path(os.environ.get("PCRM_BIN", "target/release"))


@dataclass
class Problem:
    name: str
    A: Any
    b: Any
    x0: Any
    expected: Any = None
    allowed: float = 1e-8
    least_squares: bool = False
    is_grid: bool = False
    """Whether the Gram matrix is a connected grid's Laplacian. The peers are told so, as their user would know."""
    favourite: str = "Cholesky"
    """The peer to try first. That does not decide who wins, only how soon the others can be cut off."""

    def __post_init__(self) -> None:
        if self.expected is None:
            self.expected = self.x0 + np.linalg.lstsq(dense(self.A), self.b - self.A @ self.x0, rcond=None)[0]

    @property
    def bytes(self) -> int:
        parts = [self.A] if isinstance(self.A, np.ndarray) else [self.A.data, self.A.indices, self.A.indptr]
        return sum(part.nbytes for part in parts)

    def error(self, x: Any) -> float:
        return float(np.linalg.norm(x - self.expected) / np.linalg.norm(self.expected))


def dense(matrix: Any) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


@contextlib.contextmanager
def files(recipe: str) -> Iterator[Path]:
    """A temporary folder with what `pcrm-bench generate` makes of `recipe`."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([str(BIN / "pcrm-bench"), "generate", *recipe.split(), "--out", folder], check=True)
        yield Path(folder)


def load(name: str, folder: Path) -> Problem:
    """The problem in a folder that `files` made."""
    arrays = {path.stem: np.load(path) for path in folder.glob("*.npy")}
    matrix = arrays["A"] if "A" in arrays else scipy.io.mmread(folder / "A.mtx").tocsr()
    return Problem(name, matrix, arrays["b"], arrays["point"], arrays.get("expected"))


def generate(name: str, recipe: str) -> Problem:
    with files(recipe) as folder:
        return load(name, folder)


def real(folder: Path) -> Iterator[Problem]:
    with (folder / "cases.csv").open() as listing:
        cases = list(csv.DictReader(listing))
    for case in cases:
        own = folder / case["name"]
        b, x0, expected = (np.loadtxt(own / f"{name}.txt") for name in ("b", "point", "expected"))
        matrix = scipy.sparse.csr_matrix(scipy.io.mmread(own / "A.mtx"), dtype=float)
        yield Problem(case["name"], matrix, b, x0, expected, float(case["allowed_error"]), case["mode"] != "exact")


def awkward() -> Iterator[Problem]:
    """Where solving only some of the rows could go wrong, and a problem with heavy fill."""
    random = np.random.default_rng(1)
    m, n = 12500, 500

    def consistent(name: str, matrix: Any) -> Problem:
        return Problem(f"{m} × {n}, {name}", matrix, matrix @ random.normal(size=n), random.normal(size=n))

    yield consistent("rank 300", random.normal(size=(m, 300)) @ random.normal(size=(300, n)))
    matrix = random.normal(size=(m, n))
    matrix[:2000] = matrix[0] + 1e-9 * matrix[:2000]
    yield consistent("first 2000 rows nearly parallel", matrix)
    matrix = random.normal(size=(m, n))
    matrix[:, :20] = 0
    matrix[random.choice(m, 20, replace=False), np.arange(20)] = 1
    yield consistent("20 unknowns in one row each", matrix)
    for views in (24, 90):
        yield generate(f"tomography, 64² pixels, {views} views", f"tomography 64 {views}")
