import pytest

import matvec_games as mg
from matvec_games.methods import Guarded, MirrorDescent
from tests.referee import Box, assert_proved, digits_game, separable


def spent(game, method):
    result = mg.solve(Box(game.A), -game.value / 4, method=method, row_norm=1)
    assert result.status == "solved"
    return result.counts.matvecs


@pytest.mark.parametrize("steps", [16, 64])
def test_a_slow_method_gets_the_papers_rate(steps):
    game = mg.instances.staircase(steps, stored=True)
    assert spent(game, Guarded(MirrorDescent())) <= 5 * spent(game, "ball-fmm")


@pytest.mark.parametrize("asks", [False, True])
def test_a_method_that_never_improves_still_ends_solved(asks):
    class Stuck:
        def iterate(self, game):
            gradient = game.rmatvec(game.start_y)
            while True:
                if asks:
                    game.matvec(game.rng.standard_normal(game.shape[1]))
                yield game.candidate(None, None, game.start_y, gradient)

    A = separable()
    result = mg.solve(Box(A), 1e-3, method=Guarded(Stuck()))
    assert (result.status, result.method) == ("solved", "Stuck+ball-fmm")
    assert_proved(A, result)


def test_the_guard_costs_nothing_while_the_method_is_ahead():
    alone, guarded = (
        mg.solve(Box(digits_game()), method=m) for m in ("subspace", Guarded("subspace"))
    )
    assert (guarded.counts.matvecs, guarded.method) == (alone.counts.matvecs, "subspace")


def test_with_blocks_the_schedule_is_in_calls():
    A = mg.instances.planted_margin(1000, 3000, 0.02, density=0.01).A
    oracle = mg.as_oracle((A.__matmul__, A.T.__matmul__), shape=A.shape, block=16)
    strict = Guarded("subspace", allowance=1)  # a schedule that its products alone would miss
    alone, guarded = (mg.solve(oracle, method=m) for m in ("subspace", strict))
    assert (guarded.counts.rounds, guarded.method) == (alone.counts.rounds, "subspace")


def test_with_blocks_a_method_that_never_improves_still_ends_solved():
    class Stuck:
        def iterate(self, game):
            gradient = game.rmatvec(game.start_y)
            while True:
                game.matmat(game.rng.standard_normal((game.shape[1], 16)))
                yield game.candidate(None, None, game.start_y, gradient)

    A = separable()
    oracle = mg.as_oracle((A.__matmul__, A.T.__matmul__), shape=A.shape, block=16)
    result = mg.solve(oracle, 1e-3, method=Guarded(Stuck()))
    assert (result.status, result.method) == ("solved", "Stuck+ball-fmm")
    assert_proved(A, result)
