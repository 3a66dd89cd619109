import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games.methods import Coordinate
from tests.referee import ON_ROWS, Box, assert_proved, digits_game, separable, value_of


@pytest.mark.parametrize("method", ON_ROWS)
def test_a_black_box_is_refused_by_what_it_lacks(method):
    box = Box(separable())
    with pytest.raises(TypeError, match="read_rows"):
        mg.solve(box, method=method)
    assert box.count == 0


@pytest.mark.parametrize("method", ["sublinear-perceptron", "variance-reduced"])
def test_columns_are_asked_for_and_counted(method):
    box = Box(separable())
    box.read_rows = separable
    with pytest.raises(TypeError, match="read_columns"):
        mg.solve(box, method=method)
    counts = mg.solve(separable(), 0.02, method=method).counts
    assert min(counts.row_reads, counts.column_reads) > 0


@pytest.mark.parametrize("method", ["auto", "coordinate", Coordinate(finish=False)])
@pytest.mark.parametrize("density", [None, 0.02])
def test_stored_games_reach_their_planted_value(method, density):
    game = mg.instances.planted_margin(1500, 1200, 0.05, density=density)
    result = mg.solve(game.A, rtol=1e-6, method=method)
    assert result.upper == pytest.approx(-0.05, rel=1e-6)
    assert result.counts.row_reads >= 1500
    assert_proved(game.A, result)


def test_sweeps_hand_over_when_they_crawl_and_the_result_says_so():
    A = mg.instances.staircase(300, stored=True).A
    result = mg.solve(A, method="coordinate")
    assert result.method == "coordinate+active-set"
    assert result.upper == pytest.approx(value_of(A), rel=1e-4)


def test_auto_chooses_from_what_the_oracle_offers():
    A, sensing = digits_game(), mg.instances.one_bit(256).A
    assert mg.solve(Box(A)).method == "subspace"
    assert mg.solve(Box(A[:, 20:45])).method == "subspace+read-out+active-set"
    assert mg.solve(A).method == "active-set"
    assert (
        mg.solve(mg.instances.planted_margin(500, 5000, 0.1, density=0.01).A).method == "coordinate"
    )
    assert mg.solve(sensing).method == "subspace"
    assert mg.solve(mg.as_oracle(sensing, cost=40 * 1024)).method.startswith("restarted-fista")
    assert mg.solve(mg.as_oracle(sensing, cost=1e9)).method == "subspace"


def test_a_large_game_of_value_zero_is_recognised_in_few_passes():
    A = sp.random_array((3000, 4000), density=0.005, format="csr", rng=0)
    A = sp.vstack([A, -A[[5]] - A[[6]]], "csr")
    result = mg.solve(A)
    assert (result.status, result.upper) == ("solved", 0)
    assert result.counts.row_reads < 200 * 3000


@pytest.mark.parametrize("density", [None, 0.1])
def test_extra_memory_is_less_than_the_matrix(density):
    A = mg.instances.planted_margin(6000, 1200, 0.05, density=density).A
    mg.solve(A, rtol=0.1)  # compiles
    tracemalloc.start()
    mg.solve(A)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.dtype(float).itemsize * A.size


@pytest.mark.parametrize("seed", range(3))
def test_auto_looks_for_a_sample_with_both_labels_and_then_sweeps_as_coordinate_does(seed):
    A = sp.random_array((500, 1200), density=0.02, format="csr", rng=seed)
    auto, plain = (mg.solve(A, method=method, seed=seed) for method in ("auto", "coordinate"))
    assert auto.status == "solved" and np.array_equal(auto.x, plain.x)
    torn = mg.solve(sp.vstack([A, -A[[7]]]).tocsr(), seed=seed)
    assert (torn.status, list(np.flatnonzero(torn.y))) == ("solved", [7, 500])
    assert -1e-14 < torn.lower <= torn.upper == 0
