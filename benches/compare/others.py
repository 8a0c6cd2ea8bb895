"""Repeated use, the paper's own methods, and reading files."""

import functools
import json
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse

import pcrm

from . import failures, peers, problems
from .problems import Problem
from .timing import alternating, duration, seconds, table


def projector() -> str:
    random = np.random.default_rng(1)

    def by_cholesky(A: Any, b: Any) -> Any:
        inverse = peers.cholesky(A @ A.T)
        return lambda x0: x0 + A.T @ inverse(b - A @ x0)

    def row(name: str, ours: Any, theirs: Any) -> list[str]:
        try:
            expected = theirs()
            difference = float(np.linalg.norm(ours() - expected) / np.linalg.norm(expected))
        except pcrm.SolveError as error:
            return [name, failures.record(name, error), "–", "–", "–"]
        times, agreement = alternating([ours, theirs]), failures.error_cell(name, difference, Problem.allowed)
        return [name, *map(duration, times), agreement, f"**{times[1] / times[0]:.2f}×**"]

    def many(m: int, n: int) -> list[str]:
        A, b, points = random.normal(size=(m, n)), random.normal(size=m), random.normal(size=(n, 1000))
        name = f"1,000 points, {m} × {n}, with factoring"
        return row(name, lambda: pcrm.Projector(A, b)(points), lambda: by_cholesky(A, b[:, None])(points))

    A, b, x0 = random.normal(size=(50, 200)), random.normal(size=50), random.normal(size=200)
    one = row(
        "one call, 50 × 200, factored before",
        *(functools.partial(P, x0) for P in (pcrm.Projector(A, b), by_cholesky(A, b))),
    )
    header = ["job", "`Projector`", "Cholesky and products", "difference", "ratio"]
    return table("Repeated use", header, [one, many(160, 1600), many(500, 5000)])


def command_report(folder: Path, options: str, launcher: tuple[str, ...] = (), *, check: bool = True) -> dict[str, Any]:
    """The command's report on the generated problem in `folder`, with what it printed."""
    matrix = next(path.name for path in folder.glob("A.*"))
    arguments = f"project {matrix} b.npy --point point.npy --output x.npy --report run.json --quiet {options}"
    command = [*(launcher or [str(problems.BIN.resolve() / "pcrm")]), *arguments.split()]
    printed = subprocess.run(command, cwd=folder, check=check, stdout=subprocess.PIPE, text=True).stdout
    report: dict[str, Any] = json.loads((folder / "run.json").read_text())
    return {**report, **report["seconds"], "printed": printed}


def numpy_pcrm(bases: list[tuple[Any, Any]], x: Any, sweeps: int) -> Any:
    """The paper's method, written directly: each block is an orthonormal basis Q and Qᵀx = c."""
    for _ in range(sweeps):
        chords = np.array([2 * Q @ (c - Q.T @ x) for Q, c in bases])
        gram = chords @ chords.T
        x = x + chords.T @ np.linalg.lstsq(gram, gram.diagonal() / 2, rcond=None)[0]
    return x


def paper() -> str:
    with problems.files("paper 12500 500") as folder:
        A, b, expected = (np.load(folder / f"{name}.npy") for name in ("A", "b", "expected"))
        bases: list[tuple[Any, Any]] = []

        def factor() -> None:
            factors = [(np.linalg.qr(A[rows].T), b[rows]) for rows in np.array_split(np.arange(len(b)), 26)]
            bases[:] = [(Q, scipy.linalg.solve_triangular(R, part, trans="T")) for (Q, R), part in factors]

        def row(name: str, sweeps: int, setup: float, solve: float, x: Any) -> list[str]:
            return [name, str(sweeps), duration(setup), duration(solve), f"{np.linalg.norm(x - expected):.0e}"]

        rows = []
        for method in ("pcrm", "pcrm --threads 1", "crm", "cimmino", "fspm"):
            runs = [command_report(folder, f"--blocks 26 --tol 1e-9 --method {method}") for _ in range(5)]
            setup, solve = (statistics.median(run[part] for run in runs) for part in ("setup", "solve"))
            rows.append(row(f"`{method}`", runs[0]["iterations"], setup, solve, np.load(folder / "x.npy")))
    setup, sweeps = seconds(factor), int(rows[0][1])
    iterate = functools.partial(numpy_pcrm, bases, np.zeros(500), sweeps)
    rows.append(row("P-CRM in NumPy", sweeps, setup, alternating([iterate])[0], iterate()))
    title = "The paper's unchanged methods: 12500 × 500, 26 blocks, tolerance 1e-9"
    return table(title, ["method", "sweeps", "set-up", "iterations", "error"], rows)


def reading() -> str:
    random, size, entries = np.random.default_rng(1), 1_000_000, 10_000_000
    places = np.sort(random.integers(size, size=entries)), random.integers(size, size=entries)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scipy.io.mmwrite(folder / "A.mtx", scipy.sparse.coo_matrix((random.normal(size=entries), places), (size, size)))
        for vector in ("b", "point"):
            np.save(folder / f"{vector}.npy", np.zeros(size))
        # A right-hand side of the wrong length ends the command as soon as the matrix is parsed.
        np.save(folder / "short.npy", np.zeros(2))
        command = [str(problems.BIN / "pcrm"), "project", str(folder / "A.mtx"), str(folder / "short.npy")]

        def parse() -> None:
            if f"has {size} rows" not in subprocess.run(command, capture_output=True, text=True, check=False).stderr:
                raise RuntimeError("pcrm did not read the matrix")

        read = functools.partial(scipy.io.mmread, folder / "A.mtx")
        parsing = alternating([parse, read])
        both = [(command_report(folder, "")["read"], seconds(lambda: read().tocsr())) for _ in range(3)]
    compressing = [statistics.median(times) for times in zip(*both, strict=True)]
    jobs = {"to a list of entries": parsing, "to compressed rows": compressing}
    rows = [[name, *map(duration, times), f"**{times[1] / times[0]:.2f}×**"] for name, times in jobs.items()]
    return table("Reading ten million entries of Matrix Market", ["job", "pcrm", "`scipy.io.mmread`", "ratio"], rows)
