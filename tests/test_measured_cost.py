"""`cost="measure"`, and a user's prox as a cost. A clock of our own stands in for the real one."""

import re

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games import _clock
from matvec_games.costs import L1, Simplex, Squares
from tests.referee import Box

A = sp.diags([0.25, 0.5, 0.25], [-1, 0, 1], (600, 600), format="csr")
B = A @ (np.arange(600) % 9 == 0) + 0.01 * np.random.default_rng(0).standard_normal(600)


@pytest.fixture
def taking(monkeypatch):
    """Makes a black box whose products take so many seconds, and the first one longer."""
    time = [0.0]
    monkeypatch.setattr(_clock, "now", lambda: time[0])

    def box(seconds, warm_up=0):
        def wait(count, answer):
            time[0] += seconds + warm_up * (count == 1)
            return answer

        return Box(A, wait)

    box.time = time
    return box


def lasso(box, cost=None, **options):
    return mg.minimize(mg.as_oracle(box, cost=cost), Squares(B), L1(0.01), **options)


def figure(result):
    return float(re.search(r"cost=([^;]+);", str(result))[1])


@pytest.mark.parametrize(("seconds", "last"), [(2e-6, "restarted-fista"), (0.02, "subspace")])
@pytest.mark.parametrize("warm_up", [0, 100])
def test_the_reported_figure_repeats_the_run(taking, seconds, last, warm_up):
    measured = lasso(box := taking(seconds, warm_up), "measure")
    assert measured.status == "solved"
    assert warm_up or (measured.method == last and figure(measured) == pytest.approx(1e9 * seconds))
    assert box.count == measured.counts.matvecs
    again = lasso(Box(A), figure(measured))
    assert np.array_equal(again.x, measured.x) and again.counts.matvecs == box.count


def test_slow_products_are_saved_as_by_default(taking):
    assert lasso(taking(0.02), "measure").counts.matvecs == lasso(Box(A)).counts.matvecs


def test_the_default_does_not_follow_the_clock(taking):
    assert np.array_equal(lasso(taking(1e-7)).x, lasso(taking(1.0)).x)


@pytest.mark.parametrize("seconds", [2e-6, 1e-4, 1e-2])
def test_a_resumed_run_uses_the_first_runs_figure(taking, tmp_path, seconds):
    first = lasso(taking(seconds), "measure", checkpoint=tmp_path / "run", max_matvecs=30)
    resumed = lasso(taking(1.0), "measure", checkpoint=tmp_path / "run")
    assert figure(resumed) == figure(first) and resumed.counts.replayed >= 25


@pytest.mark.parametrize(("own", "is_told"), [(0.0, False), (100.0, True)])
def test_a_run_that_is_mostly_its_own_arithmetic_names_the_option(taking, own, is_told):
    def think(now):
        taking.time[0] += own

    assert ('cost="measure"' in str(lasso(taking(1e-3), callback=think))) == is_told


def test_another_word_for_the_cost_is_refused():
    with pytest.raises(ValueError, match="cost must be one of measure"):
        mg.as_oracle(Box(A), cost="cheap")


class CountedSimplex:
    value, conjugate, calls = Simplex().value, Simplex().conjugate, 0

    def prox(self, v, step):
        self.calls += 1
        return Simplex().prox(v, step)


def test_a_prox_without_a_jacobian_is_called_a_few_times_for_each_product():
    table, x_cost = np.random.default_rng(0).standard_normal((400, 400)), CountedSimplex()
    result = mg.solve_game(Box(table), x_cost, Simplex(), 1e-2)
    exact = mg.solve_zero_sum(table)
    assert result.status == "solved" and result.lower <= exact.upper and exact.lower <= result.upper
    assert x_cost.calls < 300 + 5 * result.counts.matvecs
    assert 0 < result.counts.events["calls of a user's prox"] <= x_cost.calls
    with pytest.raises(ValueError, match="use method='auto' or 'restarted-pdhg'"):
        mg.solve_game(Box(table), x_cost, Simplex(), method="mirror-prox")
