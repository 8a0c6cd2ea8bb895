"""The comparison's own parts, on problems too small for their times to matter."""

import dataclasses
import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1]))
from compare import classes, contest, failures, peers, problems, timing  # noqa: E402

GRIDS = {"flow-2d", "flow-3d", "scaled-2d", "elements", "surface"}


@pytest.mark.parametrize("name", classes.GENERATORS)
def test_the_answer_of_each_class_is_the_one_that_an_svd_gives(name):
    problem = classes.GENERATORS[name](6 if name in GRIDS else 80)
    A = problems.dense(problem.A)
    by_svd = problem.x0 + np.linalg.lstsq(A, problem.b - A @ problem.x0, rcond=None)[0]
    assert problem.error(by_svd) <= problem.allowed / 10
    misfit = np.linalg.norm(A @ by_svd - problem.b) / np.linalg.norm(A) / np.linalg.norm(by_svd)
    assert problem.least_squares == (misfit > 1e-12)
    offered = [peer.name for peer in peers.for_problem(problem)]
    assert problem.favourite in offered or problem.favourite.split(",")[0] in peers.missing()


@pytest.mark.parametrize(("name", "singular_for"), [("hierarchy", []), ("flow-2d", ["solve"]), ("surface", ["solve"])])
def test_each_peer_has_a_setting_that_solves_an_easy_problem(name, singular_for):
    problem = classes.GENERATORS[name](12)
    for peer in peers.for_problem(problem):
        if peer.name not in [*singular_for, "SuiteSparseQR"]:
            errors = (problem.error(peers.job(solver, problem)()) for solver in peer.settings)
            assert any(error <= problem.allowed for error in errors), peer.name


def test_a_failure_is_printed_in_its_row_and_the_other_rows_are_kept(monkeypatch):
    monkeypatch.setattr(failures, "RECORDED", [])
    monkeypatch.setattr(timing, "ENOUGH", [(1, 0.0)])
    good = classes.GENERATORS["tiny"](3)
    wrong = dataclasses.replace(good, name="wrong", expected=2 * good.expected)
    unsolvable = problems.Problem("unsolvable", np.ones((2, 1)), np.array([1.0, 3.0]), np.zeros(1))
    monkeypatch.setattr(peers, "for_problem", lambda problem: [peers.Peer("lstsq", [peers.lstsq])])
    rows = [contest.contest(problem) for problem in (wrong, unsolvable, good)]
    assert [row.ratio is not None for row in rows] == [False, False, True]
    assert "error 5.0e-01" in rows[0].cells["error"] and "fastest peer" not in rows[0].cells
    assert "InconsistentError" in rows[1].cells["pcrm"] and rows[1].cells["fastest peer"] == "lstsq"
    assert [failure.split(":")[0] for failure in failures.RECORDED] == ["wrong", "unsolvable"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux resets a process's peak memory")
def test_peak_memory_counts_what_a_job_allocates_and_frees():
    np.ones(20_000_000).sum()
    assert timing.extra_memory(lambda: np.ones(5_000_000).sum())[1] == pytest.approx(40e6, rel=0.1)
