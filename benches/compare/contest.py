"""pcrm with default options against every peer, on one problem after another."""

import functools
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pcrm

from . import classes, failures, peers, problems, trials
from .problems import Problem
from .timing import alternating, duration, extra_memory, table, within

# A solve that takes longer than this many seconds is taken to hang.
LONGEST_SOLVE = 60.0
# Below this many bytes of A, the granularity of pages and stacks hides what a solve needs.
SMALLEST_MEASURED = 1e6
# A single trial is noisy, so the three best peers are timed again if they are within this factor of the best, or if
# they take so few seconds that it costs nothing.
CLOSE, QUICK = 1.4, 0.05

COLUMNS = ["problem", "pcrm", "error", "fastest peer", "its time", "its error", "ratio", "CHOLMOD"]


@dataclass
class Row:
    cells: dict[str, str]
    entries: int
    seconds: float | None = None
    ratio: float | None = None
    """The fastest peer's time over pcrm's, if both were accurate."""
    settings: dict[str, int] = field(default_factory=dict)
    """The peers that are worth trying at the next size, each with its setting."""


def first_solve(solve: Callable[[], Any], problem: Problem) -> tuple[float, float, int | None] | str:
    """pcrm's time, error and extra bytes, or why it failed. A child process contains a crash or a hang."""

    def run() -> tuple[float, float, int | None] | str:
        began = time.perf_counter()
        try:
            result, extra = extra_memory(solve)
        except Exception as error:
            return failures.described(error)
        return time.perf_counter() - began, problem.error(result.x), extra

    return within(LONGEST_SOLVE, run) or f"crashed, or took over {LONGEST_SOLVE:.0f} s"


def contest(problem: Problem, earlier: Mapping[str, int] | None = None, *, is_last: bool = True) -> Row:
    """`earlier` has the settings from a smaller problem of the class, and `is_last` says that no larger follows."""
    began, row = time.perf_counter(), Row({"problem": problem.name}, problem.A.size)
    ours = functools.partial(pcrm.project, problem.A, problem.b, problem.x0, least_squares=problem.least_squares)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = first_solve(ours, problem)
        entries = trials.accurate(problem, 0 if isinstance(first, str) else first[0], earlier, is_last)
        counted = [entry for entry in entries if entry.peer.counts]
        timed = [entry for entry in counted[:3] if entry.seconds <= max(CLOSE * counted[0].seconds, QUICK)]
        timed += [entry for entry in entries if not entry.peer.counts]
        if isinstance(first, str):
            row.cells["pcrm"] = failures.record(problem.name, first)
        else:
            row.seconds, *times = alternating([ours, *(peers.job(entry.solver, problem) for entry in timed)])
            for entry, seconds in zip(timed, times, strict=True):
                entry.seconds = seconds
            _, error, extra = first
            row.cells["pcrm"] = duration(row.seconds)
            row.cells["error"] = failures.error_cell(problem.name, error, problem.allowed)
            if extra is not None and problem.bytes >= SMALLEST_MEASURED:
                row.cells["peak memory"] = f"{1 + extra / problem.bytes:.2f} × A"

    row.settings = {entry.peer.name: entry.setting for entry in entries}
    row.cells |= {entry.peer.name: duration(entry.seconds) for entry in timed if not entry.peer.counts}
    if best := min((entry for entry in timed if entry.peer.counts), key=lambda entry: entry.seconds, default=None):
        row.cells["fastest peer"] = best.peer.name
        row.cells["its time"], row.cells["its error"] = duration(best.seconds), f"{best.error:.0e}"
        if row.seconds and not isinstance(first, str) and first[1] <= problem.allowed:
            row.ratio = best.seconds / row.seconds
            row.cells["ratio"] = f"**{row.ratio:.2f}×**"
    print(f"[{time.perf_counter() - began:.0f} s]", " | ".join(row.cells.values()), file=sys.stderr, flush=True)
    return row


def section(title: str, rows: Iterable[Row], columns: Sequence[str] = COLUMNS) -> str:
    text = table(title, columns, [[row.cells.get(column, "–") for column in columns] for row in rows])
    return text + "".join(f"\n{name} is missing.\n" for name in peers.missing())


def growing(name: str, sizes: Sequence[int]) -> list[Row]:
    """One class at each size. The last row says how the time grew since the first."""
    rows: list[Row] = []
    for size in sizes:
        earlier = rows[-1].settings if rows and rows[-1].ratio else None
        rows.append(contest(classes.GENERATORS[name](size), earlier, is_last=len(rows) + 1 == len(sizes)))
    first, last = rows[0], rows[-1]
    if len(rows) > 1 and first.seconds and last.seconds:
        last.cells["growth"] = (
            f"{last.seconds / first.seconds:.1f}× for {last.entries / first.entries:.1f}× the entries"
        )
    return rows


def generated(sizes: Mapping[str, Sequence[int]] = classes.SIZES) -> str:
    rows = [row for name in sizes for row in growing(name, sizes[name])]
    return section("Classes of problem", rows, [*COLUMNS, "peak memory", "growth"])


def real(folder: Path | None) -> str:
    if folder is None:
        return "No folder of real matrices was given.\n"
    rows = [contest(problem) for problem in problems.real(folder)]
    text, ratios = section("Real matrices", rows), [row.ratio for row in rows if row.ratio]
    if ratios:
        text += (
            f"\nGeometric mean of {len(ratios)}: {statistics.geometric_mean(ratios):.2f}×, lowest {min(ratios):.2f}×.\n"
        )
    return text


def awkward() -> str:
    return section("Awkward problems", map(contest, problems.awkward()))
