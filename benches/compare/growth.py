"""How time grows with size, and what structure saves."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

import pcrm

from .duel import Duel, duels
from .timing import alternating, duration, table

Job = Callable[[], pcrm.Result]


def differences(count: int) -> Any:
    return sp.diags([-1.0, 1.0], [0, 1], (count - 1, count), format="csr")


def network(unknowns: int) -> Any:
    """The balances of a cubic grid with about this many links."""
    side = round((unknowns / 3) ** (1 / 3))
    along = ([differences(side) if axis == own else sp.eye(side) for axis in range(3)] for own in range(3))
    return sp.vstack([functools.reduce(sp.kron, factors) for factors in along]).T.tocsr()


def bounded_flow(unknowns: int) -> Job:
    A, rng = network(unknowns), np.random.default_rng(1)
    b, x0 = A @ rng.uniform(0, 1, A.shape[1]), rng.normal(0.5, 1, A.shape[1])
    return lambda: pcrm.project(A, b, x0, bounds=(0, 1))


def uneven_flow(unknowns: int) -> Job:
    A, rng = network(unknowns), np.random.default_rng(2)
    sigma, flows = 10 ** rng.uniform(-4, 4, A.shape[1]), rng.normal(size=A.shape[1])
    b, x0 = A @ flows, flows + sigma * rng.normal(size=len(flows))
    return lambda: pcrm.project(A, b, x0, sigma=sigma)


def rising(unknowns: int) -> Job:
    G, x0 = differences(unknowns), np.linspace(0, 10, unknowns) + np.random.default_rng(3).normal(size=unknowns)
    return lambda: pcrm.project(x0=x0, inequalities=(G, 0, None))


def growth(name: str, make: Callable[[int], Job], unknowns: int) -> list[str]:
    small, large = alternating([make(unknowns), make(10 * unknowns)])
    return [name, f"{unknowns:,}", duration(small), duration(large), f"{large / small:.0f}×"]


def shares(unknowns: int) -> Duel:
    x0, ones = np.random.default_rng(4).normal(size=unknowns), np.ones((1, unknowns))

    def by_sorting() -> Any:
        falling = np.sort(x0)[::-1]
        return np.maximum(x0 - np.max((np.cumsum(falling) - unknowns / 10) / np.arange(1, unknowns + 1)), 0)

    def own() -> Any:
        return pcrm.project(ones, [unknowns / 10], x0, bounds=(0, None)).x

    return Duel(f"one row and bounds, {unknowns:,} unknowns", "a sort", own, by_sorting)


def by_sparse_lu(job: str, A: Any, rng: np.random.Generator) -> Duel:
    A, x0 = sp.csr_matrix(A), rng.normal(size=A.shape[1])
    b = A @ rng.normal(size=A.shape[1])

    def other() -> Any:
        gram = (A @ A.T).tocsc()
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        return x0 + A.T @ scipy.sparse.linalg.splu(gram, **options).solve(b - A @ x0)

    return Duel(job, "`splu` of A Aᵀ", lambda: pcrm.project(A, b, x0).x, other)


def stores(items: int, count: int) -> Duel:
    """Totals for each item, for each store and for its departments, above each item in each store."""
    department = sp.csr_matrix((np.ones(items), (np.arange(items) % 7, np.arange(items))))
    sums = [
        sp.kron(sp.eye(items), np.ones(count)),
        sp.kron(np.ones(items), sp.eye(count)),
        sp.kron(department, sp.eye(count)),
    ]
    S = sp.vstack([*sums, np.ones(items * count)])
    return by_sparse_lu(
        f"a hierarchy of {items:,} items in {count} stores",
        sp.hstack([sp.eye(S.shape[0]), -S]),
        np.random.default_rng(5),
    )


def part() -> str:
    rows = [
        growth("3-D network flow with bounds", bounded_flow, 10_000),
        growth("3-D network with sigmas over 8 decades", uneven_flow, 10_000),
        growth("a rising sequence by inequalities", rising, 100_000),
    ]
    grown = table("Growth", ["problem", "unknowns", "time", "for ten times as many", "ratio"], rows)
    return "\n".join([grown, duels("Structure", [shares(1_000_000), stores(3_000, 10)])])
