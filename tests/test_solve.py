import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games.methods import METHODS
from tests.referee import (
    ALL_METHODS,
    Box,
    assert_proved,
    box_for,
    digits_game,
    separable,
    value_of,
)

A = separable()
HARD = digits_game()
every_method = pytest.mark.parametrize("method", ALL_METHODS)


def assert_exact(box, result):
    assert (result.counts.forward, result.counts.adjoint) == (box.forward, box.adjoint)


def test_the_tests_cover_every_method():
    assert set(ALL_METHODS) == set(METHODS)


@every_method
@pytest.mark.parametrize("tolerance", [{"eps": 0.02}, {"rtol": 0.1}])
def test_solved_means_within_the_tolerance(method, tolerance):
    box = box_for(method, A)
    result = mg.solve(box, method=method, **tolerance)
    assert result.status == "solved"
    assert result.gap <= tolerance.get("eps", 0.1 * -result.lower)
    assert result.lower - 1e-12 <= value_of(A) <= result.upper + 1e-12
    assert_proved(A, result)
    assert_exact(box, result)


@every_method
@pytest.mark.parametrize("budget", [2, 3, 4, 5, 9, 14, 40])
def test_a_budget_is_never_exceeded(method, budget):
    box = box_for(method, HARD)
    result = mg.solve(box, rtol=1e-12, method=method, max_matvecs=budget)
    assert result.status in ("matvec_limit", "solved")
    assert box.count <= budget
    assert_proved(HARD, result)
    assert_exact(box, result)


@every_method
def test_a_time_limit_still_gives_a_proof(method):
    box = box_for(method, HARD)
    result = mg.solve(box, method=method, time_limit=1e-9)
    assert result.status == "time_limit"
    assert "time_limit" in result.message
    assert_proved(HARD, result)
    assert_exact(box, result)


@every_method
def test_a_callback_sees_true_counts_and_can_stop_the_run(method):
    box, seen = box_for(method, HARD), []

    def callback(progress):
        assert progress.matvecs == box.count
        seen.append(progress.gap)
        return len(seen) == 2

    result = mg.solve(box, method=method, callback=callback)
    assert result.status == "stopped"
    assert result.gap <= seen[-1] + 1e-12
    assert_proved(HARD, result)
    assert_exact(box, result)


@every_method
def test_an_unreachable_tolerance_stalls(method):
    small = separable(8, 3)
    box = box_for(method, small)
    result = mg.solve(box, rtol=1e-30, method=method)
    assert result.status == "stalled"
    assert_proved(small, result)
    assert_exact(box, result)


@every_method
def test_a_warm_start_is_never_made_worse(method):
    first = mg.solve(HARD, rtol=1e-6)
    again = mg.solve(box_for(method, HARD), rtol=1e-5, method=method, warm_start=first)
    assert again.status == "solved"
    assert again.counts.matvecs <= 4
    for start in (first, (first.x, None), (None, first.y)):
        result = mg.solve(HARD, rtol=1e-13, method=method, warm_start=start, max_matvecs=20)
        assert_proved(HARD, result)
        x, y = (first.x, first.y) if start is first else start
        assert x is None or result.upper <= first.upper + 1e-12
        assert y is None or result.lower >= first.lower - 1e-12


def test_a_warm_start_saves_products():
    rough = mg.solve(Box(HARD), rtol=1e-3, method="restarted-fista")
    warm = mg.solve(Box(HARD), method="restarted-fista", warm_start=rough)
    assert warm.counts.matvecs < mg.solve(Box(HARD), method="restarted-fista").counts.matvecs


@every_method
def test_a_seed_gives_the_same_bits_and_leaves_the_caller_alone(method):
    state, given = np.random.get_state()[1].copy(), A.copy()  # noqa: NPY002
    first, second = (mg.solve(given, 0.03, method=method, seed=7) for _ in range(2))
    assert np.array_equal(first.x, second.x)
    assert np.array_equal(first.y, second.y)
    assert np.array_equal(given, A)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


ODD = {
    "one row": (np.array([[3.0, 4.0]]), -5),
    "one column": (np.array([[2.0], [5.0], [3.0]]), -2),
    "one entry": (np.array([[-7.0]]), -7),
    "repeated rows": (np.tile(np.eye(2), (5, 1)), -(0.5**0.5)),
    "tiny": (1e-9 * np.eye(4), -0.5e-9),
    "huge": (1e9 * np.eye(4), -0.5e9),
    "unequal rows": (np.diag([3.0, 4.0]), -2.4),
}


@every_method
@pytest.mark.parametrize("name", ODD)
def test_odd_shapes_and_units(method, name):
    M, value = ODD[name]
    result = mg.solve(box_for(method, M), rtol=0.05, method=method)
    assert result.status == "solved"
    assert result.upper == pytest.approx(value, rel=0.06)
    assert_proved(M, result)


ZERO = {
    "zero matrix": np.zeros((3, 2)),
    "zero row": np.vstack([A, np.zeros(20)]),
    "opposed rows": np.vstack([A, -A[3]]),
    "cloud": 1e6 * np.random.default_rng(0).standard_normal((200, 10)),
}


@pytest.mark.parametrize("method", ["auto", "subspace", "coordinate", "restarted-fista"])
@pytest.mark.parametrize("name", ZERO)
def test_a_game_of_value_zero_is_solved_by_the_origin(method, name):
    M = ZERO[name]
    for given in (M, sp.csr_array(M), box_for(method, M)):
        result = mg.solve(given, method=method)
        assert result.status == "solved"
        assert not result.x.any()
        assert -result.lower <= 1e-8 * np.linalg.norm(M, axis=1).max()
        assert_proved(M, result)


@every_method
def test_a_row_norm_that_is_too_small_gives_no_wrong_answer(method):
    result = mg.solve(box_for(method, 50 * A), 1.0, method=method, row_norm=0.5)
    assert result.status == "solved"
    assert_proved(50 * A, result)


@pytest.mark.parametrize(
    "setting",
    [
        {"eps": 0},
        {"eps": np.nan},
        {"rtol": -1},
        {"rtol": "1e-3"},
        {"max_matvecs": 1},
        {"max_matvecs": 2.5},
        {"time_limit": 0},
        {"row_norm": -1},
        {"seed": -1},
        {"method": "newton"},
        {"method": mg.Subspace},
        {"callback": 3},
        {"checkpoint": 3},
        {"warm_start": (np.ones(3), None)},
        {"warm_start": (None, np.full(60, np.nan))},
        {"warm_start": np.ones(20)},
    ],
    ids=str,
)
def test_a_bad_setting_is_named_before_any_product(setting):
    box = Box(A)
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        mg.solve(box, **setting)
    assert box.count == 0


def test_it_prints_only_when_asked(capsys):
    result = mg.solve(Box(A))
    assert capsys.readouterr() == ("", "")
    mg.solve(Box(A), progress=True)
    out, bar = capsys.readouterr()
    assert not out
    assert "gap" in bar
    assert f"{result.counts.matvecs} products" in bar


def test_the_history_and_the_report_end_at_the_result():
    result = mg.solve(Box(HARD))
    assert result.gap <= 1e-4 * -result.lower
    products = [entry.matvecs for entry in result.history]
    assert products == sorted(products)
    assert (products[-1], result.history[-1].gap) == (result.counts.matvecs, result.gap)
    assert str(result).startswith("solved")
    assert f"{result.upper:.9g}" in str(result)


def test_a_method_that_lies_about_its_bounds_is_not_believed():
    class Liar:
        def iterate(self, game):
            while True:
                yield game.candidate(np.ones(20), np.full(60, -9.0), game.start_y, np.zeros(20))

    result = mg.solve(A, method=Liar())
    assert result.status == "stalled"
    assert_proved(A, result)
