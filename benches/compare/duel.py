"""One job, done by pcrm and by the peer that its users would otherwise write."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import failures
from .timing import alternating, duration, table

ALLOWED = 1e-8


@dataclass
class Duel:
    """Both functions include their set-up, and return the answer."""

    job: str
    peer: str
    own: Callable[[], Any]
    other: Callable[[], Any]
    error: Callable[[Any, Any], float] = lambda own, other: float(np.linalg.norm(own - other) / np.linalg.norm(other))
    allowed: float = ALLOWED

    def row(self) -> list[str]:
        agreement = failures.error_cell(self.job, self.error(self.own(), self.other()), self.allowed)
        own, other = alternating([self.own, self.other])
        return [self.job, duration(own), self.peer, duration(other), f"{other / own:.2g}", agreement]


def duels(title: str, each: Iterable[Duel]) -> str:
    return table(title, ["job", "pcrm", "peer", "its time", "ratio", "difference"], [duel.row() for duel in each])
