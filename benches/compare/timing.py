"""Clocks, memory and tables."""

import ctypes
import math
import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# Rounds go on until there are this many and they have taken this many seconds, by any one of these pairs.
ENOUGH = [(5, 0.0), (3, 2.0), (1, 5.0)]
# A small process in between, since a child's peak memory starts from its parent's.
PEAK_MEMORY = [
    sys.executable,
    "-S",
    "-c",
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]); "
    # One write, so that the figures of several ranks cannot run together.
    "sys.stdout.write(f'{1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss} '); sys.exit(code)",
]


def seconds(job: Callable[[], object]) -> float:
    """One run's time; for a quick job, the best of as many as fit in 50 ms."""
    best, deadline = math.inf, time.perf_counter() + 0.05
    while (began := time.perf_counter()) < deadline or best == math.inf:
        job()
        best = min(time.perf_counter() - began, best)
    return best


def settle() -> None:
    """Waits for BLAS's threads, which keep spinning after a call and would take a core from whoever runs next."""
    for _ in range(30):
        used = time.process_time()
        time.sleep(0.01)
        if time.process_time() - used < 0.001:
            return


def alternating(jobs: Sequence[Callable[[], object]]) -> list[float]:
    """Each job's median time, over rounds in which they take turns. Slow jobs get fewer rounds."""
    times: list[list[float]] = [[] for _ in jobs]
    began = time.perf_counter()
    while not any(len(times[0]) >= rounds and time.perf_counter() - began >= spent for rounds, spent in ENOUGH):
        for job, record in zip(jobs, times, strict=True):
            settle()
            record.append(seconds(job))
    return [statistics.median(record) for record in times]


def extra_memory(job: Callable[[], T]) -> tuple[T, int | None]:
    """What `job` returns, and the most bytes that it added to the process; None where the system does not tell."""

    def resident(key: str) -> int:
        """Without pages of code, which come in as they are first run."""
        facts = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        return 1024 * (int(facts[key].split()[0]) - int(facts["RssFile"].split()[0]))

    try:
        # Freed memory that the allocator kept would serve the job unseen. Then the peak is reset.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
    except (AttributeError, OSError):
        return job(), None
    before, result = resident("VmRSS"), job()
    return result, max(resident("VmHWM") - before, 0)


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
