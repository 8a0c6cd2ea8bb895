"""Clocks, memory and tables."""

import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any

# BLAS threads keep spinning after a call, and would take a core from whoever runs next.
PAUSE = 0.15
# A small process in between, since a child's peak memory starts from its parent's.
PEAK_MEMORY = [
    sys.executable,
    "-S",
    "-c",
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]); "
    "print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(code)",
]


def seconds(job: Callable[[], object]) -> float:
    """One run's time; for a quick job, the best of as many as fit in 50 ms."""
    times: list[float] = []
    while sum(times) < 0.05:
        began = time.perf_counter()
        job()
        times.append(time.perf_counter() - began)
    return min(times)


def alternating(jobs: Sequence[Callable[[], object]], rounds: int = 5) -> list[float]:
    """Each job's median time, over rounds in which they take turns."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for job, record in zip(jobs, times, strict=True):
            time.sleep(PAUSE)
            record.append(seconds(job))
    return [statistics.median(record) for record in times]


def within(limit: float, job: Callable[[], Any]) -> Any:
    """What `job` returns in a child process, or None if it crashes or takes over `limit` seconds."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(job()))
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(limit) else None
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()


def duration(value: float) -> str:
    scale, unit = (1, "s") if value >= 0.9995 else (1e3, "ms") if value >= 0.9995e-3 else (1e6, "µs")
    return f"{value * scale:.3g} {unit}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
