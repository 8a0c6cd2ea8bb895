"""The comparison of polyhedra, on problems too small for their times to matter."""

import dataclasses
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
from compare import failures, polyhedra, timing  # noqa: E402

SMALL = [polyhedra.doubly_stochastic(6), polyhedra.hierarchy(200), polyhedra.half_spaces(40, 5)]


@pytest.mark.parametrize("problem", SMALL, ids=lambda problem: problem.name)
def test_every_peer_comes_near_the_point_that_pcrm_finds(problem, monkeypatch):
    for name in polyhedra.PEERS:
        pytest.importorskip(name.lower())
    monkeypatch.setattr(failures, "RECORDED", [])
    monkeypatch.setattr(timing, "ENOUGH", [(1, 0.0)])
    row, ratio = polyhedra.contest(problem)
    assert "–" not in row + polyhedra.drifting(problem, 3) and ratio > 0
    assert failures.RECORDED == []


def test_a_feasible_point_that_is_not_the_nearest_is_not_taken_for_the_true_one():
    problem = polyhedra.doubly_stochastic(6)
    uniform = dataclasses.replace(problem.solve(), x=problem.x0 * 0 + 1 / 6)
    assert problem.program.distance_from_optimal(uniform) > 0.01
