"""Tables of many cases, against the loops and the matrix formulas that people write for them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import clarabel
import daqp
import numpy as np
import pandas as pd
import scipy.io
import scipy.linalg
import scipy.optimize
from scipy import sparse

import pcrm

from .duel import Duel, duels


def tourism(folder: Path) -> Iterator[Duel]:
    sums, forecasts, residuals = (
        pd.read_csv(folder / f"{name}.csv", index_col=0) for name in ("sums", "forecasts", "residuals")
    )
    order = [*sums.index, *sums.columns]
    covariance = pcrm.shrunk_covariance(residuals[order]).toarray()
    S = np.vstack([sums, np.eye(sums.shape[1])])
    A, b, means = np.hstack([np.eye(len(sums)), -sums]), np.zeros(len(sums)), forecasts[order].to_numpy()

    def paths(count: int) -> Any:
        noise = np.random.default_rng(1).normal(size=(count, len(order))) @ np.linalg.cholesky(covariance).T
        return means[np.arange(count) % len(means)] + noise

    def by_products(points: Any) -> Any:
        gain = covariance @ A.T
        return points - (points @ A.T) @ scipy.linalg.cho_solve(scipy.linalg.cho_factor(A @ gain), gain.T)

    def by_nnls(points: Any) -> Any:
        root = np.linalg.cholesky(covariance)
        Q, R = np.linalg.qr(scipy.linalg.solve_triangular(root, S, lower=True))
        sides = Q.T @ scipy.linalg.solve_triangular(root, points.T, lower=True)
        return np.array([S @ scipy.optimize.nnls(R, side)[0] for side in sides.T])

    def duel(job: str, peer: str, points: Any, other: Any, **bounds: Any) -> Duel:
        return Duel(
            job,
            peer,
            lambda: pcrm.project(A, b, points, axis=1, covariance=covariance, **bounds).x,
            lambda: other(points),
        )

    yield duel("tourism, dense covariance, 12,000 paths", "Cholesky and products", paths(12_000), by_products)
    yield duel("tourism, non-negative, 12 horizons", "`nnls`, factored once", means, by_nnls, bounds=(0, None))
    yield duel("tourism, non-negative, 300 paths", "`nnls`, factored once", paths(300), by_nnls, bounds=(0, None))


def spectra(folder: Path) -> Iterator[Duel]:
    data = np.load(folder / "samson.npz")
    pixels = data["pixels"].astype(float)

    def duel(name: str, A: Any) -> Duel:
        return Duel(
            f"spectra, {A.shape[1]} {name}",
            "a loop of `nnls`",
            lambda: pcrm.project(A, pixels, least_squares=True, bounds=(0, None)).x,
            lambda: np.array([scipy.optimize.nnls(A, pixel)[0] for pixel in pixels.T]).T,
        )

    yield duel("endmembers", data["endmembers"])
    yield duel("in the library", data["library"])


def plant(folder: Path) -> Iterator[Duel]:
    sheets, model = pd.read_excel(folder / "year.xlsx", None, index_col=0), pcrm.rules(folder / "plant.rules")
    A, readings = model.A.toarray(), sheets["Readings"][list(model.labels)].to_numpy()
    sigma = sheets["Meters"]["sigma"][list(model.labels)].to_numpy()

    def own() -> Any:
        return pcrm.project(A, model.b, readings, axis=1, sigma=sigma, missing="unmeasured", statistics=True).x

    def by_lstsq() -> Any:
        basis = scipy.linalg.null_space(A)
        weighted, sides = basis / sigma[:, None], readings / sigma
        fits = (
            np.linalg.lstsq(weighted[is_read], side[is_read])[0]
            for side, is_read in zip(sides, ~np.isnan(sides), strict=True)
        )
        return np.array(list(fits)) @ basis.T

    yield Duel("plant, a year with gaps and statistics", "a loop of `lstsq`, values only", own, by_lstsq)


def metabolism(folder: Path) -> Iterator[Duel]:
    A, (lower, upper) = (
        sparse.csc_matrix(scipy.io.mmread(folder / "A.mtx")),
        pd.read_csv(folder / "bounds.csv", index_col=0).to_numpy().T,
    )
    readings, sigma = (pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy() for name in ("readings", "sigma"))
    (m, n), targets = A.shape, np.nan_to_num(readings)

    def by_clarabel() -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        rows, sides = (
            sparse.vstack([A, sparse.eye(n), -sparse.eye(n)], "csc"),
            np.concatenate([np.zeros(m), upper, -lower]),
        )
        cones = [clarabel.ZeroConeT(m), clarabel.NonnegativeConeT(2 * n)]
        solvers = (
            clarabel.DefaultSolver(sparse.diags(w, format="csc"), -w * t, rows, sides, cones, settings)
            for w, t in zip(sigma.T**-2.0, targets.T, strict=True)
        )
        return np.array([solver.solve().x for solver in solvers]).T

    def excess(own: Any, other: Any) -> float:
        """Only the measured fluxes are unique, and the peer's are good to a few digits."""
        chi_squares = [(((x - targets) / sigma) ** 2).sum(0) for x in (own, other)]
        return float(max(np.max(chi_squares[0] / chi_squares[1]) - 1, 0))

    yield Duel(
        "metabolism, ten flux fits",
        "Clarabel",
        lambda: pcrm.project(A, np.zeros(m), readings, sigma=sigma, bounds=(lower, upper)).x,
        by_clarabel,
        excess,
        1e-3,
    )


def dense_inequalities(unknowns: int, equations: int, inequalities: int, count: int) -> Duel:
    rng = np.random.default_rng(2)
    rows, inside = rng.normal(size=(equations + inequalities, unknowns)), rng.normal(size=unknowns)
    upper = rows @ inside + np.concatenate([np.zeros(equations), rng.uniform(0, 1, inequalities)])
    lower, points = np.where(np.arange(len(rows)) < equations, upper, -1e30), 3 * rng.normal(size=(count, unknowns))
    sense, identity = np.where(lower == upper, 5, 0).astype(np.int32), np.eye(unknowns)
    A, b, G, x0 = rows[:equations], upper[:equations], (rows[equations:], None, upper[equations:]), points.squeeze().T
    job = f"{count} points, {unknowns} unknowns, {equations} equations, {inequalities} inequalities"
    return Duel(
        job if count > 1 else f"one call, {inequalities} dense inequalities on {unknowns} unknowns",
        "DAQP",
        lambda: pcrm.project(A, b, x0, inequalities=G).x,
        lambda: (
            np.array(
                [daqp.solve(identity, -point, rows, upper, lower, sense.copy(), primal_tol=1e-9)[0] for point in points]
            )
            .squeeze()
            .T
        ),
    )


def part(jobs: Path | None) -> str:
    real = (
        []
        if jobs is None
        else [duel for job in (tourism, spectra, plant, metabolism) for duel in job(jobs / job.__name__)]
    )
    shapes = [(100, 50, 50, 256), (30, 0, 100, 1), (100, 0, 300, 1), (20, 5, 60, 2000), (400, 100, 200, 64)]
    return duels("Many cases", real + [dense_inequalities(*shape) for shape in shapes])
