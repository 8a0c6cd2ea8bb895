"""pcrm with default options against every peer, on one problem after another."""

import functools
import statistics
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pcrm

from . import peers, problems
from .problems import Problem
from .timing import alternating, duration, seconds, table, within

LONGEST_TRIAL = 30.0


@dataclass
class Entry:
    peer: peers.Peer
    solver: peers.Solver
    seconds: float
    error: float


def trial(peer: peers.Peer, setting: int, problem: Problem, limit: float) -> Entry | None:
    """One setting's time and error, or None if it takes too long."""

    def run() -> tuple[float, float]:
        warnings.simplefilter("ignore")
        found = []
        try:
            time = seconds(lambda: found.append(peers.answer(peer.settings[setting], problem)))
        except Exception:  # Each library has its own way to say that a matrix is singular.
            return 0.0, np.inf
        return time, problem.error(found[0])

    outcome = within(limit, run)
    return None if outcome is None else Entry(peer, peer.settings[setting], *outcome)


def loosest(peer: peers.Peer, problem: Problem, limit: float) -> Entry | None:
    """The peer's quickest setting that is within the allowed error."""
    best = None
    for setting in range(peer.first_try, -1, -1):
        entry = trial(peer, setting, problem, limit)
        if entry is None:
            return best
        if not entry.error <= problem.allowed:
            break
        best = entry
    for setting in range(peer.first_try + 1, len(peer.settings)) if best is None else ():
        entry = trial(peer, setting, problem, limit)
        if entry is None or entry.error <= problem.allowed:
            return entry
    return best


def contest(problem: Problem) -> tuple[list[str], float | None]:
    """A table row, and the fastest peer's time over pcrm's."""
    print(f"{problem.name} …", file=sys.stderr, flush=True)
    entries: list[Entry] = []
    for peer in peers.for_problem(problem):
        fastest = min((entry.seconds for entry in entries if entry.peer.counts), default=np.inf)
        entries += filter(None, [loosest(peer, problem, min(LONGEST_TRIAL, 0.5 + 2 * fastest))])
    counted = sorted((entry for entry in entries if entry.peer.counts), key=lambda entry: entry.seconds)
    close = [entry for entry in counted[:3] if entry.seconds <= 2 * counted[0].seconds]
    beside = [entry for entry in entries if not entry.peer.counts]

    ours = functools.partial(pcrm.project, problem.A, problem.b, problem.x0, least_squares=problem.least_squares)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        error = problem.error(ours().x)
        jobs = [functools.partial(peers.answer, entry.solver, problem) for entry in close + beside]
        time, *others = alternating([ours, *jobs], rounds=3 if close and close[0].seconds > 1 else 7)
    if not error <= problem.allowed:
        raise SystemExit(f"pcrm's error on {problem.name} is {error:.1e}, above {problem.allowed:.0e}")
    for entry, other in zip(close + beside, others, strict=True):
        entry.seconds = other
    cholmod = duration(beside[0].seconds) if beside else "missing" if "CHOLMOD" in peers.missing() else "–"
    row = [problem.name, duration(time), f"{error:.0e}"]
    if not close:
        return [*row, "none", "–", "–", "–", cholmod], None
    best = min(close, key=lambda entry: entry.seconds)
    ratio = best.seconds / time
    return [*row, best.peer.name, duration(best.seconds), f"{best.error:.0e}", f"**{ratio:.2f}×**", cholmod], ratio


def section(title: str, contested: Iterable[Problem], *, with_mean: bool = False) -> str:
    results = [contest(problem) for problem in contested]
    header = ["problem", "pcrm", "error", "fastest peer", "its time", "its error", "ratio", "CHOLMOD"]
    text = table(title, header, [row for row, _ in results])
    ratios = [ratio for _, ratio in results if ratio]
    if with_mean and ratios:
        text += f"\nGeometric mean {statistics.geometric_mean(ratios):.2f}×, lowest {min(ratios):.2f}×.\n"
    return text + "".join(f"\n{name} is missing.\n" for name in peers.missing())


def generated() -> str:
    recipes = {
        f"paper, {m} × {n}": f"paper {m} {n}" for m, n in [(12500, 500), (100000, 500), (5000, 100), (2000, 10000)]
    }
    recipes |= {"divergence-free, 512²": "divergence 512 512", "divergence-free, 64³": "divergence 64 64 64"}
    return section("Generated problems", (problems.generate(*recipe) for recipe in recipes.items()))


def real(folder: Path | None) -> str:
    if folder is None:
        return "No folder of real matrices was given.\n"
    return section("Real matrices", problems.real(folder), with_mean=True)


def awkward() -> str:
    return section("Awkward problems", problems.awkward())
