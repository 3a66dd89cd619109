import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from tests.referee import Box, assert_proved, digits_game, separable, value_of


@pytest.mark.parametrize("A", [digits_game(), digits_game(1, 8), separable(40, 300, shift=0.01)])
def test_it_needs_little_more_than_two_products_for_each_dimension(A):
    result = mg.solve(Box(A), rtol=1e-9)
    assert result.upper == pytest.approx(value_of(A), rel=1e-8)
    assert result.counts.matvecs <= 2 * min(A.shape) + 30


def test_it_beats_the_first_order_methods():
    race = mg.race(Box(digits_game()), ["subspace", "restarted-fista", "dual-momentum"], rtol=1e-3)
    ours, *others = (row["matvecs"] for row in race.rows)
    assert 3 * ours < min(others)


@pytest.mark.parametrize("method", [mg.Subspace(directions=16), mg.Subspace(memory=1)])
def test_it_converges_through_restarts(method):
    A = digits_game()
    result = mg.solve(Box(A), method=method)
    assert result.status == "solved"
    assert_proved(A, result)


def test_a_tiny_margin_among_many_near_ones_does_not_freeze_the_smoothing():
    game = mg.instances.planted_margin(1000, 500, 4e-4)
    result = mg.solve(Box(game.A), rtol=1e-2, max_matvecs=700)
    assert result.upper == pytest.approx(game.value, rel=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_value_zero_from_a_few_contradicting_rows_takes_few_newton_steps(seed):
    rng = np.random.default_rng(seed)
    words = np.minimum(rng.zipf(1.3, 12_000), 3000) - 1
    X = sp.csr_array((np.ones(12_000), (rng.integers(1500, size=12_000), words)), (1500, 3000))
    plane = mg.max_margin(Box(X), rng.random(1500) < 0.2, fit_intercept=True, max_matvecs=600)
    assert plane.separable is False
    assert plane.result.counts.work < 1e10


def test_memory_stays_near_its_budget():
    game, budget = mg.instances.staircase(200, d=20_000, copies=100, stored=True), 1 << 23
    mg.solve(Box(game.A), method=mg.Subspace(directions=8), max_matvecs=40)  # compiles
    tracemalloc.start()
    mg.solve(Box(game.A), method=mg.Subspace(memory=budget), max_matvecs=200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= budget + 256 * sum(game.A.shape)
