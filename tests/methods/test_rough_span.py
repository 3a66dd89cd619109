"""Large games take float32 passes and the short side, and must lose nothing by it."""

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games.methods.past_products import rough_span
from tests.referee import Box


def wide_game(seed, d=9000):
    rng = np.random.default_rng(seed)
    A = sp.random_array((4200, d), density=0.002, rng=rng, data_sampler=rng.standard_normal)
    return sp.hstack([A, np.full((4200, 1), 0.01)]).tocsr()


@pytest.mark.parametrize(
    ("d", "block", "directions"), [(9000, 1, 24), (9000, 8, 64), (5000, 1, None)]
)
def test_it_reaches_a_tight_gap_in_as_few_calls(monkeypatch, d, block, directions):
    A = wide_game(0, d)

    def solve():
        oracle = mg.as_oracle(sp.linalg.aslinearoperator(A), block=block)
        return mg.solve(oracle, rtol=1e-9, method=mg.Subspace(directions=directions))

    rough = solve()
    monkeypatch.setattr(rough_span, "_LEAST_SIZE", 10**9)
    assert rough.status == "solved" and rough.counts.rounds <= 1.25 * solve().counts.rounds
    assert (A @ rough.x).max() <= rough.upper and rough.lower <= -np.linalg.norm(A.T @ rough.y)


def test_a_run_that_is_cut_short_still_forms_its_best_x(monkeypatch):
    def uppers():
        box = Box(wide_game(1))
        return np.array([mg.solve(box, max_matvecs=most).upper for most in (21, 23, 25, 27)])

    rough = uppers()
    monkeypatch.setattr(rough_span, "_LEAST_SIZE", 10**9)
    assert np.all(rough <= uppers() + 1e-3 * abs(rough))
