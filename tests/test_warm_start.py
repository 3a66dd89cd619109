"""A warm start on the same problem pays for no product twice."""

import pickle

import numpy as np
import pytest

import matvec_games as mg
from tests.referee import Box, assert_proved, separable

A = separable(200, 150, shift=0.05)
SIGNS = np.where(np.arange(200) % 3, 1.0, -1.0)
PROBLEMS = {
    "solve": mg.solve,
    "zero-sum": mg.solve_zero_sum,
    "intercept": lambda X, **options: mg.max_margin(X, SIGNS, fit_intercept=True, **options).result,
    "soft": lambda X, **options: mg.soft_margin(X, SIGNS, **options).result,
    "hinge": lambda X, **o: mg.minimize(X, mg.costs.Hinge(SIGNS), mg.costs.Squares(), **o),
    "lasso": lambda X, **o: mg.minimize(X, mg.costs.Squares(SIGNS), mg.costs.L1(2.0), **o),
}
every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def run(problem, matrix=A, **options):
    result = problem(box := Box(matrix), **{"rtol": 1e-5} | options)
    assert result.counts.matvecs == box.count <= (options.get("max_matvecs") or np.inf)
    return result


@every_problem
def test_a_looser_result_never_costs_more_than_a_cold_start(problem):
    cold, loose = run(problem).counts.matvecs, run(problem, rtol=1e-2)
    warm = run(problem, warm_start=loose)
    assert warm.status == "solved" and warm.counts.recalled > 0
    assert warm.counts.matvecs <= cold - warm.counts.recalled + 4
    bare = run(problem, warm_start=pickle.loads(pickle.dumps(loose)))
    assert bare.counts.recalled == 0 and bare.counts.matvecs <= cold + 2


@every_problem
def test_a_chain_of_small_budgets_gets_to_the_end(problem):
    cold, result = run(problem, rtol=1e-3).counts.matvecs, None
    for _ in range(cold // 15 + 3):
        last, result = result, run(problem, rtol=1e-3, max_matvecs=20, warm_start=result)
        assert last is None or result.gap <= last.gap * (1 + 1e-9)
        if result.status == "solved":
            return
    pytest.fail(f"the chain ended at {result!r}")


def test_a_chain_goes_on_without_room_for_the_answers_or_with_a_callback():
    def stop(progress):
        return progress.work > 1e6

    for options in ({"max_matvecs": 40, "method": mg.Subspace(memory=80_000)}, {"callback": stop}):
        first = result = run(mg.solve, **options)
        for _ in range(4):
            result = run(mg.solve, warm_start=result, **options)
        assert first.status != "solved" and result.gap < first.gap / 2


def test_blocks_are_recalled_outside_the_budget():
    functions = (A.__matmul__, A.T.__matmul__)
    oracle, options = mg.as_oracle(functions, shape=A.shape, block=4), {"method": "subspace"}
    loose, cold = (mg.solve(oracle, rtol=rtol, **options) for rtol in (1e-3, 1e-4))
    budget = cold.counts.matvecs - loose.counts.matvecs + 16
    assert mg.solve(oracle, warm_start=loose, max_matvecs=budget, **options).status == "solved"


def test_noise_that_never_repeats_does_not_break_a_chain():
    rng, result = np.random.default_rng(0), None
    box = Box(A, lambda _, v: v + 1e-7 * rng.uniform(-1, 1, v.size) / v.size)
    for _ in range(10):
        result = mg.solve(mg.as_oracle(box, noise=2e-7), max_matvecs=24, warm_start=result)
    assert result.status == "solved"


def test_another_matrix_or_a_pair_gets_a_true_warm_start():
    loose, moved = run(mg.solve, rtol=1e-3), A + 1e-4 * A[::-1]
    warm, pair = (run(mg.solve, moved, warm_start=start) for start in (loose, (loose.x, loose.y)))
    assert (warm.counts.recalled, warm.counts.matvecs) == (0, pair.counts.matvecs)
    assert_proved(moved, warm)


def test_a_change_that_the_pair_cannot_see_recalls_nothing():
    loose, changed = run(mg.solve, rtol=1e-2), A.copy()
    across = np.eye(150)[0] - loose.x[0] * loose.x
    changed[loose.y.argmin()] += 1e-3 * across
    warm = run(mg.solve, changed, warm_start=loose)
    assert (warm.status, warm.counts.recalled) == ("solved", 0)
    assert_proved(changed, warm)


def test_a_pickled_result_holds_no_answers():
    result = run(mg.solve)
    assert b"WarmStartLog" not in pickle.dumps(result)
    assert len(pickle.dumps(result)) < 8 * 150 * result.counts.matvecs / 3
