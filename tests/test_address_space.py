"""Stores take memory as they fill, so a run fits under a cap on its address space."""

import subprocess
import sys

import numpy as np
import pytest

from matvec_games.methods.growing import GrowingRows

CAPPED = """
import resource
import numpy as np, scipy.sparse as sp, matvec_games as mg
from scipy.sparse.linalg import aslinearoperator

def runs(n, d):
    A = sp.random(n, d, density=4 / d, format="csr", random_state=np.random.default_rng(0))
    box, b = aslinearoperator(A), A @ np.ones(d)
    yield lambda most: mg.solve(box, max_matvecs=most)
    yield lambda most: mg.minimize(box, mg.costs.Squares(b), mg.costs.L1(0.1), max_matvecs=most)
    yield lambda most: mg.solve_zero_sum(box, max_matvecs=most)

def leave(megabytes):
    held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + megabytes * 10**6, resource.RLIM_INFINITY))

for run in runs(4000, 300):  # compiles, and starts the pools of threads
    run(20)
large = list(runs(60_000, 30_000))
leave(200)
for run in large:
    assert run(20).counts.matvecs >= 15
wide = aslinearoperator(sp.eye(3000, 20_000, format="csr"))
try:
    mg.solve(wide, method="read-out")
except MemoryError as error:
    print(error, error.result.counts.matvecs)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_short_run_fits_under_a_cap_far_below_its_memory():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "mg.methods.ReadOut(memory=...)" in done.stdout


def test_rows_survive_growth_whether_or_not_a_slice_is_held():
    rows, expected, held = GrowingRows(50, 3), np.arange(150.0).reshape(50, 3), []
    for k, row in enumerate(expected):
        rows[k : k + 1] = row
        held = [rows[: k + 1]] if k % 3 else []
    assert np.array_equal(rows[:50], expected)
    assert np.array_equal(held[0], expected)
    assert len(rows[:60]) == 50
