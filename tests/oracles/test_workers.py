"""Calls in flight together: on threads, a pool of processes and a Dask cluster."""

import multiprocessing
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import matvec_games as mg
from matvec_games.oracles import MeteredOracle
from matvec_games.oracles.meter import BudgetSpent, TimeUp
from matvec_games.oracles.rounds import Round
from tests.oracles.simulator import Simulator, Travelling
from tests.referee import ON_PRODUCTS, assert_proved, separable

A = separable(150, 120, shift=0.05)
X, Y = np.random.default_rng(0).random((120, 3)), np.random.default_rng(1).random((150, 2))


@pytest.fixture(autouse=True)
def no_thread_is_left():
    yield
    assert not [thread for thread in threading.enumerate() if thread.name == "matvec-games call"]


def meter_of(box, workers, **options):
    return MeteredOracle(mg.as_oracle(box, workers=workers), **options)


def test_both_sides_of_a_round_are_in_flight_at_once():
    meeting = threading.Barrier(5, timeout=20)
    meter = meter_of(Simulator(A, hook=lambda *_: meeting.wait()), 5)
    AX, ATY = meter.products(X, Y)
    np.testing.assert_allclose(AX, A @ X)
    np.testing.assert_allclose(ATY, A.T @ Y)
    assert (meter.counts.forward, meter.counts.adjoint, meter.counts.rounds) == (3, 2, 1)


@pytest.mark.parametrize(("workers", "rounds"), [(None, 1), (1, 5), (2, 3), (4, 2), (9, 1)])
def test_more_calls_than_workers_take_more_rounds(workers, rounds):
    meter = meter_of(box := Simulator(A, 0.002), workers)
    meter.products(X, Y)
    assert (meter.counts.rounds, box.count) == (rounds, 5)
    assert box.most <= (workers or 1)


def test_each_worker_takes_a_block_if_one_is_declared():
    widths = []

    def times(M):
        return lambda Z: widths.append(Z.size // len(Z)) or M @ Z

    oracle = mg.as_oracle((times(A), times(A.T)), shape=A.shape, block=2)
    meter = meter_of(oracle, 3)
    AX, ATY = meter.products(X, Y)
    np.testing.assert_allclose(AX, A @ X)
    np.testing.assert_allclose(ATY, A.T @ Y)
    assert (sorted(widths), meter.counts.rounds) == ([1, 2, 2], 1)


def test_no_round_starts_beyond_a_limit():
    meter = meter_of(box := Simulator(A), 8, budget=4)
    with pytest.raises(BudgetSpent):
        meter.products(X, Y)
    meter = meter_of(box, 2)
    with meter.listening(lambda *_: setattr(meter, "deadline", -1.0)), pytest.raises(TimeUp):
        meter.products(X, Y)
    assert box.count == meter.counts.matvecs == 2


@pytest.mark.parametrize("budget", [2, 7, 20, 45])
def test_a_budget_is_never_passed(budget):
    result = mg.solve(mg.as_oracle(box := Simulator(A), workers=8), max_matvecs=budget)
    assert box.count == result.counts.matvecs <= budget
    assert_proved(A, result)


def test_the_result_does_not_depend_on_the_order_in_which_calls_finish():
    results = []
    for delay in (lambda number: 0, lambda number: -number % 4, lambda number: 7 * number % 5):
        box = Simulator(A, hook=lambda number, *_, delay=delay: time.sleep(5e-4 * delay(number)))
        results.append(mg.solve(mg.as_oracle(box, workers=4), rtol=0.01))
    for result in results:
        assert result.status == "solved" and result.counts == results[0].counts
        assert np.array_equal(result.x, results[0].x) and np.array_equal(result.y, results[0].y)


@pytest.mark.parametrize("method", ["mirror-prox", "dual-extrapolation", "mirror-descent"])
def test_the_rivals_pairs_are_real_rounds(method):
    alone = mg.solve(Simulator(A), method=method, max_matvecs=200, row_norm=1)
    oracle = mg.as_oracle(Simulator(A), workers=2)
    together = mg.solve(oracle, method=method, max_matvecs=200, row_norm=1)
    assert together.counts.rounds <= 101 and together.gap == pytest.approx(alone.gap, rel=0.05)


@pytest.mark.parametrize("method", ["auto", *ON_PRODUCTS])
def test_the_rounds_are_what_was_waited_for(method, monkeypatch):
    rounds, run = [], Round.run
    monkeypatch.setattr(Round, "run", lambda self: rounds.append(len(self.answers)) or run(self))
    result = mg.solve(mg.as_oracle(box := Simulator(A), workers=3), method=method, max_matvecs=60)
    assert (len(rounds), sum(rounds)) == (result.counts.rounds, result.counts.matvecs)
    assert box.most <= 3 and box.count == result.counts.matvecs
    assert_proved(A, result)


class Asking:
    needs = mg.methods.Needs(costs=lambda _: True)

    def iterate(self, game):
        self.costs, rng = game.own_costs, np.random.default_rng(0)
        X, Y = (rng.random((size, 2)) for size in game.shape[::-1])
        before, self.together = game.ledger.total.rounds, game.products(X, Y)
        self.rounds = game.ledger.total.rounds - before
        self.alone = [
            np.column_stack([times(z) for z in Z.T])
            for times, Z in ((game.matvec, X), (game.rmatvec, Y))
        ]
        yield from ()


@pytest.mark.filterwarnings("ignore:the solver ended")
@pytest.mark.parametrize("workers", [None, 16])
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("model", [mg.MaxMarginClassifier, mg.SoftMarginClassifier])
def test_a_users_round_has_the_games_own_products(model, classes, workers):
    oracle = mg.as_oracle(Simulator(A + 3), workers=workers)
    model(method=(method := Asking())).fit(oracle, np.arange(150) % classes)
    for together, alone in zip(method.together, method.alone, strict=True):
        np.testing.assert_allclose(together, alone, atol=1e-10)
    assert method.rounds <= 1 + (model is mg.MaxMarginClassifier)  # which first finds the mean


def test_a_method_reaches_the_costs_that_the_user_wrote():
    def half_square():
        return SimpleNamespace(
            value=lambda z: (z - 1) @ (z - 1) / 2,
            conjugate=lambda s: s @ s / 2 + s.sum(),
            prox=lambda v, step: (v + step) / (1 + step),
        )

    first, second, method = half_square(), half_square(), Asking()
    mg.minimize(A, second, first, method=method)
    assert method.costs[0] is first and method.costs[1] is second
    mg.solve_game(A, first, second, method=method)
    assert method.costs[0] is first and method.costs[1] is second


def fail():
    raise ConnectionError("the licence server is down")


def press_ctrl_c():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="sends a signal")
@pytest.mark.parametrize(
    ("fault", "error", "lost"), [(fail, mg.OracleError, 1), (press_ctrl_c, KeyboardInterrupt, 0)]
)
def test_the_other_answers_of_a_broken_round_are_kept(fault, error, lost, tmp_path):
    def solve(box):
        oracle = mg.as_oracle(box, workers=8)
        return mg.solve(oracle, method="read-out", checkpoint=tmp_path / "run")

    box = Simulator(A, 0.005, lambda number, *_: number == 30 and fault())
    with pytest.raises(error) as caught:
        solve(box)
    assert box.in_flight == 0 and box.count == caught.value.result.counts.matvecs > 30
    again = solve(Simulator(A))
    assert again.status == "solved"
    assert again.counts.replayed == box.count - lost - 1  # one product recognises the matrix


def test_the_first_querys_error_is_raised_even_if_it_comes_last():
    def hook(number, adjoint, vector):
        time.sleep(0.02 * np.array_equal(vector, X[:, 0]))
        raise ValueError(vector[0])

    with pytest.raises(mg.OracleError) as caught:
        meter_of(Simulator(A, hook=hook), 3).matmat(X)
    assert caught.value.__cause__.args == (X[0, 0],)


def test_a_pool_of_threads_needs_no_pickle_and_stays_open():
    names = set()
    box = Simulator(A, hook=lambda *_: names.add(threading.current_thread().name[:4]))
    with ThreadPoolExecutor(4, "mine") as pool:
        result = mg.solve(mg.as_oracle(box, workers=4, executor=pool), rtol=0.01)
        assert pool.submit(int).result() == 0
    assert (result.status, result.counts.matvecs, names) == ("solved", box.count, {"mine"})


@pytest.fixture(scope="module", params=["processes", "dask"])
def pool(request):
    if request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
            yield executor
        return
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.Client(n_workers=2, set_as_default=False, **options) as client:
        yield client.get_executor()


def test_other_processes_get_the_operator_once_and_give_the_same_result(pool, tmp_path):
    box, labels = Travelling(A[:40, :20], tmp_path / "log"), np.arange(40) % 2
    for _ in range(2):  # an operator that has changed is sent again
        box.log.write_text("")
        box.A = box.A + labels[:, None]
        remote = mg.max_margin(mg.as_oracle(box, workers=2, executor=pool), labels).result
        local = mg.max_margin(mg.as_oracle(Simulator(box.A), workers=2), labels).result
        assert remote.counts == local.counts and remote.upper == pytest.approx(local.upper)
        assert len(box.events("product")) == remote.counts.matvecs
        assert 1 <= len(box.events("arrival")) <= 2
        assert multiprocessing.current_process().pid not in box.events("product")


def test_an_error_in_another_process_keeps_its_cause(pool, tmp_path):
    box = Travelling(A, tmp_path / "log", fails=True)
    with pytest.raises(mg.OracleError, match="mesh is singular") as caught:
        mg.solve(mg.as_oracle(box, workers=2, executor=pool))
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)
    with pytest.raises(mg.OracleError, match="cannot be pickled"):
        mg.solve(mg.as_oracle(Simulator(A), workers=2, executor=pool))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 2.0}, "integer"),
        ({"executor": ThreadPoolExecutor}, "needs workers="),
        ({"workers": 2, "executor": "threads"}, "Executor"),
        ({"workers": 2, "block": 2}, "block=2 needs block products"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mg.as_oracle(Simulator(A), **options)
