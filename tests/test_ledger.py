import json

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.ledger import Ledger
from matvec_games.linalg import DenseCore
from matvec_games.oracles import MeteredOracle
from tests.referee import ALL_METHODS, separable


def test_independent_branches_add_their_work_and_take_the_larger_depth():
    ledger = Ledger()
    ledger.elementwise(10)
    ledger.independently(lambda: ledger.reduction(1024), lambda: ledger.reduction(8, passes=2))
    assert ledger.counts().work == 10 + 1024 + 16
    assert ledger.counts().depth == 1 + max(10, 2 * 3)


def test_an_independent_pair_of_products_is_one_round():
    meter = MeteredOracle(np.ones((4, 16)))
    meter.ledger.independently(lambda: meter.matvec(np.ones(16)), lambda: meter.rmatvec(np.ones(4)))
    assert (meter.counts.matvecs, meter.counts.rounds, meter.counts.depth) == (2, 1, 4)
    assert meter.counts.work == 2 * (64 + 4 + 16)


def test_the_work_of_a_dense_core_as_counted_on_paper():
    ledger = Ledger()
    core = DenseCore(np.arange(32.0).reshape(8, 4), ledger=ledger)
    core.solve(np.ones(4), 1.0, 1e-3)
    core.solve(np.ones(4), 1.0, 1e-3)
    gram, cholesky, substitutions = 8 * 10, 4**3 / 6, 2 * 10  # a 4 x 4 triangle has 10 entries
    assert ledger.counts().work == pytest.approx(gram + 4 + cholesky + 2 * substitutions)
    assert ledger.counts().depth == 3 + 1 + 2**2 + 2 * (2 + 2)


def test_the_work_of_a_whole_solve_as_counted_on_paper():
    """Both rows are equal, so the first y is optimal and the second x is."""
    counts = mg.solve([[3.0, 4, 0], [3, 4, 0]], method="restarted-fista").counts
    n, d = 2, 3
    products = 3 * (n * d + n + d)  # A.T y, A x, and A (x / |x|) for the certificate
    norms, maxima, reply = 3 * d, 2 * n, 2 * d
    assert counts.matvecs == 3
    # All entries are below the first level, 0. So it tries 0, then its bracket's low end, then
    # Newton's step, which is exact; a fourth pass writes y.
    projection = 4 * n
    rounding = n  # y . (the rows' lengths)
    assert counts.work == products + norms + maxima + reply + projection + rounding


@pytest.mark.parametrize("method", ALL_METHODS)
def test_stages_add_up_to_the_totals(method):
    counts = mg.solve(separable(), 0.03, method=method).counts
    for name in ("forward", "adjoint", "row_reads", "column_reads", "work"):
        parts = sum(getattr(stage, name) for stage in counts.stages.values())
        assert parts == pytest.approx(getattr(counts, name))
    assert 0 < counts.rounds <= counts.matvecs
    assert json.loads(json.dumps(counts.as_dict()))["matvecs"] == counts.matvecs
