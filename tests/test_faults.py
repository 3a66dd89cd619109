import multiprocessing
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from tests.referee import ALL_METHODS, ON_ROWS, assert_proved, box_for, digits_game, value_of

A = digits_game()
VALUE = value_of(A)
every_method = pytest.mark.parametrize("method", ALL_METHODS)


def fail(error):
    raise error


def late(method):
    """A count of products at which the method has a pair, and has not finished."""
    return 3 if method == "coordinate" else 5 if method in ON_ROWS else 25


def assert_carries_the_best_pair(error, box):
    assert error.result.counts.matvecs == box.count
    assert -np.inf < error.result.lower - 1e-12 <= VALUE <= error.result.upper + 1e-12
    assert_proved(A, error.result, slack=1e-6)


@every_method
@pytest.mark.parametrize(
    ("spoil", "word"),
    [(lambda _: fail(OSError("gone")), "gone"), (lambda v: v * np.nan, "NaN"), (np.diff, "shape")],
)
def test_a_failing_oracle_leaves_the_best_pair(method, spoil, word):
    box = box_for(method, A, lambda count, v: spoil(v) if count > late(method) else v)
    with pytest.raises(mg.OracleError, match=word) as caught:
        mg.solve(box, rtol=1e-9, method=method, row_norm=1)
    assert isinstance(caught.value.__cause__, OSError) == (word == "gone")
    assert_carries_the_best_pair(caught.value, box)


@every_method
def test_an_interrupt_leaves_the_best_pair(method):
    box = box_for(method, A, lambda k, v: fail(KeyboardInterrupt) if k > late(method) else v)
    with pytest.raises(KeyboardInterrupt) as caught:
        mg.solve(box, rtol=1e-9, method=method, row_norm=1)
    assert_carries_the_best_pair(caught.value, box)


@every_method
def test_an_error_in_the_callback_leaves_the_best_pair(method):
    box = box_for(method, A)
    with pytest.raises(ZeroDivisionError) as caught:
        mg.solve(box, method=method, callback=lambda _: 1 / 0)
    assert_carries_the_best_pair(caught.value, box)


def contradictions():
    rng = np.random.default_rng(0)
    return {
        "noisy": lambda _, v: v + 1e-3 * rng.standard_normal(v.size),
        "faintly noisy": lambda _, v: v + 3e-6 * rng.standard_normal(v.size),
        "not linear": lambda _, v: np.tanh(v),
        "offset": lambda _, v: v - 0.01,
        "changed": lambda count, v: v * (1.01 if count > 4 else 1),
    }


@every_method
@pytest.mark.parametrize("kind", contradictions())
def test_an_oracle_that_contradicts_itself_is_never_solved(method, kind):
    box = box_for(method, A, contradictions()[kind])
    try:
        outcome = mg.solve(box, rtol=1e-6, method=method, max_matvecs=300, time_limit=1).status
    except mg.OracleError as error:
        outcome = "refused" if "linear" in str(error) else str(error)
    assert outcome in ("refused", "stalled") or (kind == "faintly noisy" and outcome != "solved")


@pytest.mark.parametrize("method", ON_ROWS)
def test_compiled_loops_come_up_for_air(method, monkeypatch):
    """The work between two looks at the clock is bounded, however long the run."""
    ledgers, work = [], [0.0]

    class Watched:
        def iterate(self, game):
            ledgers.append(game.ledger)
            return mg.methods.METHODS[method].iterate(game)

    def clock():
        work.append(ledgers[0].total.work if ledgers else 0.0)
        return work[-1]

    M = mg.instances.planted_margin(3000, 1500, 1e-3).A
    monkeypatch.setattr(time, "perf_counter", clock)
    mg.solve(M, 1e-9, method=Watched(), time_limit=5e8)
    assert work[-1] >= 5e8
    assert np.diff(work).max() <= (2e9 if method == "coordinate" else 1e8)  # BLAS is quicker


def solve_threaded_game(seed):
    M = abs(sp.random_array((3000, 2000), density=0.06, format="csr", rng=0))
    return mg.solve(M, rtol=1e-3, method=("subspace", "auto")[seed % 2], seed=seed).upper


def test_solves_run_side_by_side_in_threads_after_a_fork_and_under_joblib():
    alone = [solve_threaded_game(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(solve_threaded_game, range(4))) == alone
    with multiprocessing.get_context("fork").Pool(2) as children:
        assert children.map_async(solve_threaded_game, range(4)).get(120) == alone
    jobs = (joblib.delayed(mg.solve)(A, seed=seed) for seed in range(2))
    for result in joblib.Parallel(2)(jobs):
        assert result.upper == pytest.approx(VALUE, rel=1e-4)
