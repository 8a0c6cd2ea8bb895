"""The hardware and libraries behind the figures."""

import os
import platform
from pathlib import Path

import numpy as np
import scipy
import scipy.linalg
import threadpoolctl

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
OLD_KERNELS = {"prescott", "katmai", "core2", "nehalem", "sandybridge"}


def description() -> str:
    """Also gives BLAS as many threads as pcrm, and refuses kernels older than the processor."""
    cpuinfo = Path("/proc/cpuinfo")
    facts = cpuinfo.read_text() if cpuinfo.exists() else ""
    names = [line.split(":")[1].strip() for line in facts.splitlines() if line.startswith("model name")]
    vectors = "AVX-512" if " avx512f" in facts else "AVX2" if " avx2" in facts else platform.machine()
    threadpoolctl.threadpool_limits(THREADS)
    libraries = [info for info in threadpoolctl.threadpool_info() if info["user_api"] == "blas"]
    kernels = sorted({str(info.get("architecture", info["internal_api"])) for info in libraries})
    if " avx2" in facts and OLD_KERNELS & {kernel.lower() for kernel in kernels}:
        raise SystemExit(f"BLAS runs {kernels} kernels on a processor with AVX2; the comparison would be unfair")
    return (
        f"{names[0] if names else platform.processor()} ({vectors}), {THREADS} threads for everyone. "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, BLAS kernels: {', '.join(kernels)}.\n"
    )
