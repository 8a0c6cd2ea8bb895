"""Bounds and inequalities, against the quadratic-programming solvers PIQP, Clarabel and OSQP."""

import csv
import functools
import importlib.util
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import pcrm

from . import failures
from .timing import alternating, duration, table, within

# A peer runs at the loosest of these tolerances that brings it this near the true point.
TOLERANCES = [10.0**-digits for digits in range(3, 13)]
NEAR = 1e-6
# The seconds after which a peer is given up on.
PATIENCE = 20.0
# How far the optimality conditions may be off at a point that is taken for the true one.
OPTIMAL = 1e-10


@dataclass
class Polyhedron:
    """The point nearest to `x0` with A x = b, at_least ≤ G x ≤ at_most and lower ≤ x ≤ upper."""

    name: str
    x0: Any
    A: Any = None
    b: Any = None
    inequalities: tuple[Any, Any, Any] | None = None
    bounds: tuple[Any, Any] | None = None
    sigma: Any = None
    expected: Any = None

    def arguments(self) -> dict[str, Any]:
        return {"inequalities": self.inequalities, "bounds": self.bounds, "sigma": self.sigma}

    def solve(self, x0: Any = None) -> pcrm.Result:
        return pcrm.project(self.A, self.b, self.x0 if x0 is None else x0, **self.arguments())

    @functools.cached_property
    def program(self) -> "Program":
        n = len(self.x0)
        none = sp.csc_matrix((0, n))
        G, at_least, at_most = self.inequalities or (none, 0.0, 0.0)
        lower, upper = self.bounds or (-np.inf, np.inf)
        weights = np.full(n, 1.0 if self.sigma is None else self.sigma**-2.0)
        A, b = (none, np.zeros(0)) if self.A is None else (sp.csc_matrix(self.A), self.b)
        sides = [np.full(G.shape[0], side, dtype=float) for side in (at_least, at_most)]
        bounds = [np.full(n, bound, dtype=float) for bound in (lower, upper)]
        P = sp.csc_matrix(sp.diags(weights))
        return Program(P, -weights * self.x0, A, b, sp.csc_matrix(G), sides[0], sides[1], bounds[0], bounds[1])

    def error(self, x: Any) -> float:
        return float(np.linalg.norm(x - self.expected) / np.linalg.norm(self.expected))


@dataclass
class Program:
    """The same as a quadratic program. Each peer's own form of it is made before the clock starts."""

    P: Any
    q: Any
    A: Any
    b: Any
    G: Any
    at_least: Any
    at_most: Any
    lower: Any
    upper: Any

    def stacked(self) -> tuple[Any, Any, Any]:
        """Every constraint as a row between two sides."""
        C = sp.vstack([self.A, self.G, sp.eye(len(self.q))], format="csr")
        return C, np.r_[self.b, self.at_least, self.lower], np.r_[self.b, self.at_most, self.upper]

    def distance_from_optimal(self, result: pcrm.Result) -> float:
        """The worst of the optimality conditions, which only the true point meets."""
        assert result.multipliers is not None
        C, lower, upper = self.stacked()
        y = np.r_[result.multipliers.equations, result.multipliers.inequalities, result.multipliers.bounds]
        values = C @ result.x
        sides = np.where(y > 0, lower, np.where(y < 0, upper, np.clip(values, lower, upper)))
        gaps = np.r_[(values - sides) / sp.linalg.norm(C, axis=1), result.x + (self.q - C.T @ y) / self.P.diagonal()]
        return float(np.abs(gaps).max() / np.linalg.norm(result.x))


Solver = Callable[[float], Any]


def piqp_solver(program: Program, is_dense: bool = False) -> Solver:
    import piqp

    P, A, G = (matrix.toarray("F") if is_dense else matrix for matrix in (program.P, program.A, program.G))

    def solve(tolerance: float) -> Any:
        solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.setup(P, program.q, A, program.b, G, program.at_least, program.at_most, program.lower, program.upper)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def clarabel_solver(program: Program) -> Solver:
    import clarabel

    C, lower, upper = program.stacked()
    equal = lower == upper
    above, below = ~equal & np.isfinite(lower), ~equal & np.isfinite(upper)
    rows, sides = (
        sp.vstack([C[equal], -C[above], C[below]], format="csc"),
        np.r_[lower[equal], -lower[above], upper[below]],
    )
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(above.sum() + below.sum()))]

    def solve(tolerance: float) -> Any:
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        return np.array(clarabel.DefaultSolver(program.P, program.q, rows, sides, cones, settings).solve().x)

    return solve


def osqp_solver(program: Program) -> Solver:
    import osqp

    C, lower, upper = program.stacked()
    kept = np.isfinite(lower) | np.isfinite(upper)
    data = program.P, program.q, sp.csc_matrix(C[kept]), lower[kept], upper[kept]

    def solve(tolerance: float) -> Any:
        solver = osqp.OSQP()
        solver.setup(*data, eps_abs=tolerance, eps_rel=tolerance, polishing=True, max_iter=20_000, verbose=False)
        return np.array(solver.solve(raise_error=False).x, dtype=float)

    return solve


PEERS: dict[str, Callable[[Program], Solver]] = {"PIQP": piqp_solver, "Clarabel": clarabel_solver, "OSQP": osqp_solver}


def loosest(problem: Polyhedron, solver: Solver) -> Callable[[], Any] | None:
    """The solver at the loosest tolerance that comes near the true point, if one does in time."""

    def search() -> float | None:
        return next((tolerance for tolerance in TOLERANCES if problem.error(solver(tolerance)) <= NEAR), None)

    tolerance = within(PATIENCE, search)
    return None if tolerance is None else functools.partial(solver, tolerance)


def doubly_stochastic(order: int) -> Polyhedron:
    ones, unit = np.ones((1, order)), sp.eye(order)
    A = sp.vstack([sp.kron(unit, ones), sp.kron(ones, unit)], format="csr")
    x0 = np.random.default_rng(1).random(order * order)
    return Polyhedron(f"doubly stochastic, {order} × {order}", x0, A, np.ones(2 * order), bounds=(0.0, np.inf))


def hierarchy(leaves: int) -> Polyhedron:
    """Intermittent sales, forecast at each of five levels with errors that grow with the volume."""
    random, places = np.random.default_rng(2), np.arange(leaves)
    groups = [places // size for size in (leaves, max(leaves // 10, 1), max(leaves // 100, 1), 10)]
    sums = sp.vstack([sp.csr_matrix((np.ones(leaves), (group, places))) for group in groups])
    sales = random.lognormal(0.0, 1.5, leaves) * (random.random(leaves) < 0.7)
    truth = np.r_[sums @ sales, sales]
    sigma = np.sqrt(truth + 1.0)
    A = sp.hstack([sp.eye(sums.shape[0]), -sums], format="csr")
    x0 = truth + sigma * random.normal(size=len(truth))
    name = f"non-negative hierarchy, {len(truth):,} series"
    return Polyhedron(name, x0, A, np.zeros(A.shape[0]), bounds=(0.0, np.inf), sigma=sigma)


def half_spaces(count: int, dimension: int) -> Polyhedron:
    random = np.random.default_rng(3)
    rows = random.normal(size=(count, dimension)), -np.inf, random.uniform(0.5, 1.5, count)
    name = f"{count:,} half-spaces in {dimension} dimensions"
    return Polyhedron(name, 3.0 * random.normal(size=dimension), inequalities=rows)


def models(folder: Path) -> Iterator[Polyhedron]:
    with (folder / "cases.csv").open(encoding="utf-8") as listed:
        names = [case["name"] for case in csv.DictReader(listed) if case["status"] == "converged"]
    for name in names:
        model, sigma = pcrm.read_mps(folder / name / "model.mps.gz"), folder / name / "sigma.txt"
        x0, expected = (np.loadtxt(folder / name / file) for file in ("point.txt", "expected.txt"))
        deviations = np.loadtxt(sigma) if sigma.exists() else None
        yield Polyhedron(name, x0, model.A, model.b, model.inequalities, model.bounds, deviations, expected)


def contest(problem: Polyhedron) -> tuple[list[str], float | None]:
    """A row of the table, and the time of the fastest peer over pcrm's."""
    try:
        result = problem.solve()
    except pcrm.SolveError as error:
        return [problem.name, failures.record(problem.name, error), *["–"] * (len(PEERS) + 2)], None
    if problem.expected is None:
        problem.expected, off = result.x, problem.program.distance_from_optimal(result)
        accuracy = failures.error_cell(problem.name, off, OPTIMAL)
    else:
        accuracy = failures.error_cell(problem.name, problem.error(result.x), NEAR)
    installed = [name for name in PEERS if importlib.util.find_spec(name.lower())]
    solvers = [(name, PEERS[name](problem.program)) for name in installed]
    if "PIQP" in installed and problem.inequalities and isinstance(problem.inequalities[0], np.ndarray):
        solvers.append(("PIQP", piqp_solver(problem.program, is_dense=True)))
    jobs = [(name, job) for name, solver in solvers if (job := loosest(problem, solver))]
    ours, *theirs = alternating([problem.solve, *(job for _, job in jobs)])
    times = {name: time for time, (name, _) in sorted(zip(theirs, jobs, strict=True), key=lambda pair: -pair[0])}
    cells = [duration(times[name]) if name in times else "–" if name in installed else "missing" for name in PEERS]
    ratio = min(theirs) / ours if theirs else None
    return [problem.name, duration(ours), accuracy, *cells, "–" if ratio is None else f"**{ratio:.1f}×**"], ratio


def drifting(problem: Polyhedron, count: int) -> list[str]:
    """Points that each lie 1% from the last: one by one from nothing, and through one projector."""
    random, points = np.random.default_rng(4), [problem.x0]
    for _ in range(count - 1):
        points.append(points[-1] * (1.0 + 0.01 * random.normal(size=len(problem.x0))))

    def cold() -> list[Any]:
        return [problem.solve(point).x for point in points]

    def warm() -> list[Any]:
        return list(map(pcrm.Projector(problem.A, problem.b, **problem.arguments()), points))

    difference = max(float(np.linalg.norm(x - y) / np.linalg.norm(x)) for x, y in zip(cold(), warm(), strict=True))
    times = alternating([cold, warm])
    agreement = failures.error_cell(f"{problem.name}, drifting", difference, OPTIMAL)
    return [problem.name, *map(duration, times), agreement, f"**{times[0] / times[1]:.1f}×**"]


def compare(cases: Path | None) -> str:
    """`cases` is the folder of real matrices, beside which the real polyhedra lie."""
    generated = [doubly_stochastic(300), hierarchy(27_000), half_spaces(3000, 100)]
    header = ["problem", "pcrm", "error", *PEERS, "fastest peer / pcrm"]
    text = table("Bounds and inequalities", header, [contest(problem)[0] for problem in generated])
    if cases is not None and (folder := cases.parent / "polyhedra").is_dir():
        rows = [contest(problem) for problem in models(folder)]
        ratios = [ratio for _, ratio in rows if ratio is not None]
        mean = f"**{statistics.geometric_mean(ratios):.2f}×**" if ratios else "–"
        last = [f"geometric mean of {len(ratios)}", *[""] * (len(header) - 2), mean]
        text += "\n" + table("Real polyhedra", header, [*(row for row, _ in rows), last])
    header = ["100 points, each 1% from the last", "one by one", "one Projector", "difference", "ratio"]
    return text + "\n" + table("Warm starts", header, [drifting(problem, 100) for problem in generated])
