"""Finding each peer's quickest accurate setting, without spending long on those that cannot win."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass

from . import peers
from .problems import Problem
from .timing import seconds, within

# A peer is cut off at this multiple of the best peer's time. Where a larger problem follows, it gets longer, because
# it may catch up there; and if it is cut off even so, it is not tried there.
PATIENCE, PATIENCE_BEFORE_GROWTH = 1.5, 5.0
# Seconds on top of that, for starting a child process and for timing a quick job repeatedly.
START_UP = 0.25
# Until some peer has been accurate, a trial gets these seconds plus a multiple of pcrm's time, up to a ceiling.
FIRST_SECONDS, FIRST_MULTIPLE, FIRST_CEILING = 5.0, 20.0, 30.0
# The next looser tolerance is ten times as large, so it is tried only if the error could grow by this factor.
ROOM_TO_LOOSEN = 2.0


@dataclass
class Entry:
    peer: peers.Peer
    setting: int
    seconds: float
    error: float

    @property
    def solver(self) -> peers.Solver:
        return self.peer.settings[self.setting]


def trial(peer: peers.Peer, setting: int, problem: Problem, limit: float) -> Entry | None:
    """One setting's time and error, or None if it takes too long."""

    def run() -> tuple[float, float]:
        # PyAMG prints its complaints among the tables, whatever the warning filters say.
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        job, found = peers.job(peer.settings[setting], problem), []
        try:
            time = seconds(lambda: found.append(job()))
        except Exception:  # Each library has its own way to say that a matrix is singular.
            return 0.0, math.inf
        return time, problem.error(found[0])

    outcome = within(START_UP + limit, run)
    return None if outcome is None else Entry(peer, setting, *outcome)


def loosest(peer: peers.Peer, start: int, problem: Problem, limit: float) -> Entry | None:
    """The peer's quickest setting that is within the allowed error, searched from the setting `start`."""
    entry = trial(peer, start, problem, limit)
    if entry and entry.error <= problem.allowed:
        while entry.setting > 0 and (not peer.has_tolerances or ROOM_TO_LOOSEN * entry.error <= problem.allowed):
            looser = trial(peer, entry.setting - 1, problem, limit)
            if not (looser and looser.error <= problem.allowed):
                break
            entry = looser
        return entry
    while entry and not entry.error <= problem.allowed:
        if entry.setting + 1 == len(peer.settings) or (peer.counts and entry.seconds > limit):
            return None
        entry = trial(peer, entry.setting + 1, problem, limit)
    return entry


def accurate(problem: Problem, our_seconds: float, earlier: Mapping[str, int] | None, is_last: bool) -> list[Entry]:
    """The peers that are accurate in good time, fastest first.

    `earlier` names those that were so on a smaller problem, fastest first. Others are tried only if all these fail.
    """
    entries: list[Entry] = []
    limit = min(FIRST_SECONDS + FIRST_MULTIPLE * our_seconds, FIRST_CEILING)
    order = sorted(earlier or [problem.favourite], key=lambda name: name != problem.favourite)
    rank = {name: place for place, name in enumerate(order)}
    for peer in sorted(peers.for_problem(problem), key=lambda peer: rank.get(peer.name, len(rank))):
        if earlier and peer.name not in earlier and any(entry.peer.counts for entry in entries):
            break
        start = earlier.get(peer.name, peer.first_try) if earlier and peer.has_tolerances else peer.first_try
        if entry := loosest(peer, start, problem, limit):
            entries.append(entry)
            if peer.counts:
                limit = min(limit, (PATIENCE if is_last else PATIENCE_BEFORE_GROWTH) * entry.seconds)
    return sorted(entries, key=lambda entry: entry.seconds)
