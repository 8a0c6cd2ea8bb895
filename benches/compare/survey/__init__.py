"""pcrm against the best peer on problems that are drawn anew for each seed, so that nothing can be tuned to them."""

import functools
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import failures
from ..timing import alternating, duration, table, within
from .draws import Draw, draws
from .peers import PEERS, Job

AGREEMENT = 1e-6
# The seconds after which a trial is given up, and the least that one is allowed.
LONGEST_TRIAL, SHORTEST_TRIAL = 20.0, 0.3
# A single trial is noisy, so the peers within this factor of the best are timed again, and all that are this quick.
CLOSE, QUICK = 1.5, 0.02
WORST = 10

Answer = tuple[Any, Any]


@dataclass
class Row:
    problem: str
    own: float
    peer: str
    other: float

    @property
    def ratio(self) -> float:
        return self.other / self.own

    def cells(self) -> list[str]:
        return [self.problem, duration(self.own), self.peer, duration(self.other), f"{self.ratio:.2f}"]


def trial(job: Callable[[], Answer], limit: float) -> tuple[float, Answer] | str:
    """The seconds and the answer, or why there is none. A child process contains a crash or a hang."""

    def run() -> tuple[float, Answer] | str:
        began = time.perf_counter()
        try:
            answer = job()
        except Exception as error:
            return failures.described(error)
        return time.perf_counter() - began, answer

    return within(limit, run) or f"crashed, or took over {limit:.0f} s"


def own_answer(draw: Draw) -> Answer:
    result = draw.solve()
    if result.warnings:
        raise RuntimeError(f"an ordinary problem got the warnings {result.warnings}")
    return result.x, result.statistics and result.statistics.sigma


def agrees(answer: Answer, expected: Answer) -> bool:
    pairs = [pair for pair in zip(answer, expected, strict=True) if pair[1] is not None]
    return all(np.linalg.norm(own - other) <= AGREEMENT * np.linalg.norm(other) for own, other in pairs)


def loosest(job: Job, tolerances: list[float], expected: Answer, limit: float) -> tuple[float, float] | None:
    """The seconds at the first tolerance that gives the expected answer, and that tolerance."""
    for tolerance in tolerances:
        outcome = trial(functools.partial(job, tolerance), limit)
        if isinstance(outcome, str):
            return None
        if agrees(outcome[1], expected):
            return outcome[0], tolerance
    return None


def contest(draw: Draw) -> Row | None:
    """None if pcrm fails, or if no peer gives its answer in time."""
    first = trial(functools.partial(own_answer, draw), LONGEST_TRIAL)
    if isinstance(first, str):
        failures.record(draw.name, first)
        return None
    agreeing: list[tuple[float, str, Callable[[], Answer]]] = []
    for name, (prepare, tolerances) in PEERS.items():
        limit = min([LONGEST_TRIAL, *(SHORTEST_TRIAL + CLOSE * entry[0] for entry in agreeing)])
        if (job := prepare(draw)) and (found := loosest(job, tolerances, first[1], limit)):
            agreeing.append((found[0], name, functools.partial(job, found[1])))
    if not agreeing:
        return None
    close = max(CLOSE * min(entry[0] for entry in agreeing), QUICK)
    timed = [entry for entry in agreeing if entry[0] <= close]
    own, *others = alternating([draw.solve, *(entry[2] for entry in timed)])
    other, peer = min(zip(others, (entry[1] for entry in timed), strict=True))
    return Row(draw.name, own, peer, other)


def part(seed: int) -> str:
    rows, uncounted = [], []
    for draw in draws(seed):
        if row := contest(draw):
            rows.append(row)
        else:
            uncounted.append(draw.name)
        print(" | ".join(row.cells() if row else [draw.name, "not counted"]), file=sys.stderr, flush=True)
    rows.sort(key=lambda row: row.ratio)
    header = ["problem", "pcrm", "best peer", "its time", "ratio"]
    text = table(f"The survey's worst {WORST}, with seed {seed}", header, [row.cells() for row in rows[:WORST]])
    ratios = [row.ratio for row in rows]
    text += (
        f"\nGeometric mean of {len(ratios)}: {statistics.geometric_mean(ratios):.2f}×, lowest {min(ratios):.2f}×, "
        f"{sum(ratio < 1 for ratio in ratios)} below 1.\n"
    )
    return text + "".join(
        f"\nNot counted, since pcrm failed or no peer agreed in time: {name}.\n" for name in uncounted
    )
