"""With workers, each engine solves the same problems in fewer rounds."""

from itertools import combinations

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.costs import L1, Ball, Box, Hinge, Huber, Squares
from matvec_games.methods.past_products.splitting import parts_of
from tests.oracles.simulator import Simulator
from tests.referee import separable

RNG = np.random.default_rng(3)
A, TABLE = separable(400, 300, shift=0.03), RNG.uniform(-1, 1, (120, 150))
B = A @ (RNG.standard_normal(300) * (RNG.random(300) < 0.1)) + 0.01 * RNG.standard_normal(400)
LABELS = np.sign(B)
SPAN, SHORT, LOW_RANK = mg.Subspace(), mg.Subspace(directions=64), mg.methods.LowRankProx()
PROBLEMS = {
    "margin": (A, lambda X: mg.solve(X, method=SPAN)),
    "restarts": (A, lambda X: mg.solve(X, method=SHORT)),
    "intercept": (
        A + 5,
        lambda X: mg.max_margin(X, LABELS, fit_intercept=True, method=SPAN).result,
    ),
    "soft margin": (A, lambda X: mg.soft_margin(X, LABELS, 30, method=SPAN).result),
    "hinge": (A, lambda X: mg.minimize(X, Hinge(LABELS), Squares(), method=SPAN)),
    "lasso": (1e4 * A, lambda X: mg.minimize(X, Squares(B), L1(200.0), method=SPAN)),
    "short lasso": (A, lambda X: mg.minimize(X, Squares(B), L1(0.01), method=SHORT)),
    "noise bound": (A, lambda X: mg.minimize(X, Ball(0.25, B), L1(), method=SPAN)),
    "bounded": (A, lambda X: mg.minimize(X, Squares(B), Box(0, 1), method=SPAN)),
    "robust": (A, lambda X: mg.minimize(X, Huber(B, 0.02), L1(0.02), method=LOW_RANK)),
    "zero-sum": (TABLE, lambda X: mg.solve_zero_sum(X, method=LOW_RANK)),
}


@pytest.mark.parametrize(("matrix", "solve"), PROBLEMS.values(), ids=PROBLEMS)
def test_workers_shorten_the_wait_and_prove_the_same_value(matrix, solve):
    alone = solve(Simulator(matrix))
    for workers, lead in ((2, 1.0), (7, 1.2)):
        result = solve(mg.as_oracle(box := Simulator(matrix), workers=workers))
        assert result.status == "solved" and result.counts.matvecs == box.count
        assert result.lower <= alone.upper and alone.lower <= result.upper
        assert lead * result.counts.rounds <= alone.counts.matvecs


@pytest.mark.parametrize("seed", range(20))
def test_a_moves_parts_add_up_and_keep_equal_entries_together(seed):
    rng = np.random.default_rng(seed)
    levels = rng.standard_normal(rng.integers(1, 30)) ** 3
    move, count = rng.choice([0, *levels], 60) * 10.0 ** rng.integers(-9, 9), rng.integers(1, 9)
    parts = parts_of(move, count)
    assert np.array_equal(parts.sum(axis=0), move) and 0 < len(parts) <= count
    for value in set(move) - {0}:
        assert (parts == value).any(axis=1).sum() == 1


def test_a_game_with_many_symmetries_keeps_them():
    """Colonel Blotto's, where random parts of a step took four times the rounds."""
    bars = combinations(range(12), 4)
    plans = np.array([np.diff([-1, *cuts, 12]) - 1 for cuts in bars])
    table = np.sign(np.sign(plans[:, None] - plans).sum(axis=2)).astype(float)
    rounds = [
        mg.solve_zero_sum(mg.as_oracle(Simulator(table), workers=workers)).counts.rounds
        for workers in (1, 2, 8)
    ]
    assert rounds == sorted(rounds, reverse=True) and rounds[0] < 40
