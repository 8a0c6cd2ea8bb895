"""Many thin curved sets, against the conic solvers Clarabel and SCS."""

import functools
import statistics
import sys
from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np
import scipy.sparse
import scs

import pcrm

from . import failures
from .curved_problems import Curved, draw
from .timing import alternating, duration, seconds, table, within

ALLOWED_ERROR = 1e-6
TOLERANCES = [1e-4, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12]
# A peer is cut off at this multiple of pcrm's time and a second, and the ratio is then shown as that bound.
CUT_OFF = 30
# Unknowns, sets, and how much wider the sets are than the least that still meet.
SHAPES = {
    "mask": [(50, 200, 0.01), (64, 234, 0.25), (128, 600, 0.03), (300, 1000, 0.1)],
    "cylinders": [(50, 20, 0.01), (50, 300, 0.05), (100, 100, 0.25), (150, 1000, 0.01), (300, 200, 0.05)],
    "ellipsoids": [(50, 40, 0.01), (100, 20, 0.25), (200, 30, 0.05)],
}

Solve = Callable[[float], Any]


def conic_form(problem: Curved, *, wants_nearest: bool) -> dict[str, Any]:
    """Minimize xᵀP x / 2 + cᵀx, with b − A x in a product of second-order cones."""
    sets, _, unknowns = problem.matrices.shape
    rows = np.concatenate([np.zeros((sets, 1, unknowns)), problem.matrices], axis=1).reshape(-1, unknowns)
    return {
        "P": scipy.sparse.identity(unknowns, format="csc") * float(wants_nearest),
        "c": -problem.x0 * wants_nearest,
        "A": scipy.sparse.csc_matrix(rows),
        "b": np.column_stack([problem.radii, problem.targets]).reshape(-1),
    }


def by_clarabel(form: dict[str, Any], sizes: list[int], tolerance: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    cones = [clarabel.SecondOrderConeT(size) for size in sizes]
    return np.array(clarabel.DefaultSolver(form["P"], form["c"], form["A"], form["b"], cones, settings).solve().x)


def by_scs(form: dict[str, Any], sizes: list[int], tolerance: float) -> Any:
    return scs.solve(form, {"q": sizes}, eps_abs=tolerance, eps_rel=tolerance, verbose=False)["x"]


def own(problem: Curved, solve: Callable[..., pcrm.Result]) -> pcrm.Result:
    parts = zip(problem.matrices, problem.targets, problem.radii, strict=True)
    return solve([pcrm.sets.ResidualBall(*part) for part in parts], problem.x0)


def excess(problem: Curved, x: Any) -> float:
    return float(np.max(np.linalg.norm(problem.matrices @ x - problem.targets, axis=1) / problem.radii) - 1)


def peer_seconds(solve: Solve, error: Callable[[Any], float], limit: float) -> tuple[float, float]:
    """The time at the loosest tolerance that is exact enough, or else at the tightest, and the error there."""

    def attempt(tolerance: float) -> tuple[float, float]:
        found: list[Any] = []
        return seconds(lambda: found.append(solve(tolerance))), error(found[0])

    result = limit, np.inf
    for tolerance in TOLERANCES:
        if (outcome := within(limit + 0.1, functools.partial(attempt, tolerance))) is None:
            return limit, result[1]
        if (result := outcome)[1] <= ALLOWED_ERROR:
            break
    return result


def cells(problem: Curved, *, wants_nearest: bool) -> tuple[list[str], float]:
    ours = functools.partial(own, problem, pcrm.project_onto_sets if wants_nearest else pcrm.find_point)
    result, (time,) = ours(), alternating([ours])

    def error(x: Any) -> float:
        return float(np.linalg.norm(x - result.x) / np.linalg.norm(x)) if wants_nearest else excess(problem, x)

    form, sizes = conic_form(problem, wants_nearest=wants_nearest), [problem.targets.shape[1] + 1] * len(problem.radii)
    peers = {
        name: peer_seconds(functools.partial(solve, form, sizes), error, 1 + CUT_OFF * time)
        for name, solve in {"Clarabel": by_clarabel, "SCS": by_scs}.items()
    }
    name = min(peers, key=lambda each: peers[each][0])
    if excess(problem, result.x) > ALLOWED_ERROR:
        failures.record(problem.name, "pcrm's point is outside a set")
    ratio, is_cut_off = peers[name][0] / time, peers[name][0] >= 1 + CUT_OFF * time
    agreement = f"{min(max(each[1], 0) for each in peers.values()):.0e}"
    peer = "both cut off" if is_cut_off else f"{name}, {duration(peers[name][0])}"
    return [duration(time), str(result.iterations), peer, agreement, f"**{'over ' * is_cut_off}{ratio:.1f}×**"], ratio


def part(seed: int) -> str:
    problems = {kind: [draw(kind, *shape, seed) for shape in shapes] for kind, shapes in SHAPES.items()}
    text = ""
    for title, wants_nearest in {"The nearest point of curved sets": True, "Any point of them": False}.items():
        rows, means = [], []
        for kind, drawn in problems.items():
            ratios = []
            for problem in drawn:
                print(f"{problem.name} …", file=sys.stderr, flush=True)
                row, ratio = cells(problem, wants_nearest=wants_nearest)
                rows.append([problem.name, *row])
                ratios.append(ratio)
            means.append(f"{kind} {statistics.geometric_mean(ratios):.1f}×")
        header = ["problem", "pcrm", "sweeps", "the quicker peer", "the peers' least error", "ratio"]
        text += table(title, header, rows) + f"\nGeometric means: {', '.join(means)}.\n\n"
    return text
