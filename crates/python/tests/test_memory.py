"""A job that does not fit raises MemoryError, under a made-up limit or a cap on the addresses."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")

SCRIPT = """
import resource, numpy as np, scipy.sparse, pcrm
n = {n}
A, b, x = scipy.sparse.diags([1.0, -1.0], [0, 1], shape=(n // 2, n)).tocsr(), np.ones(n // 2), np.arange(n, dtype=float)
{prepare}
if {is_capped}:
    cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (4 << 20)
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    {work}
except MemoryError:
    print("refused")
"""


def run(work, n=300_000, prepare="", memory=None):
    script = SCRIPT.format(n=n, prepare=prepare, work=work, is_capped=memory is None)
    environment = os.environ | {"PCRM_MEMORY": memory or ""}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, env=environment)
    return done.stdout.strip()


def test_a_made_up_limit_refuses_a_large_job_and_leaves_a_small_one():
    assert run("pcrm.project(A, b, x)", memory="80M") == "refused"
    assert run("pcrm.project(A, b, x)", memory="4G") == "" == run("pcrm.project(A, b, x)", n=100, memory="1M")


@pytest.mark.parametrize("work", ["P.project(x)", "P.vjp(result, x)", "pcrm.rules(text)"])
def test_every_entry_point_counts_what_it_will_hold(work):
    prepare = "P = pcrm.Projector(A, b); result = P.project(x); text = 'a + b = c\\n' * 100_000"
    assert run(work, prepare=prepare) == "refused"
