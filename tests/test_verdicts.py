"""A verdict means what a user would take it to mean, and a run cut short keeps what it paid for."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.linalg import orth

import matvec_games as mg
from tests.referee import Box, assert_proved, digits_game, separable, value_of

FORMS = [np.asarray, sp.csr_array, Box]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("offset", [0, 1e6, 1e12, -1.7e12, 1e15])
@pytest.mark.parametrize(("loss", "value"), [("squared_hinge", 36 / 11), ("hinge", 26 / 9)])
def test_four_samples_far_from_the_origin(form, offset, loss, value):
    X = form(offset + np.arange(4.0)[:, None])
    fit = mg.soft_margin(X, [0, 1, 0, 1], loss=loss, fit_intercept=True)
    assert fit.objective_bound <= value <= fit.objective
    if fit.result.status == "solved":
        assert fit.objective == pytest.approx(value, rel=1e-4)
    else:  # a black box's products have lost the digits, and so has an intercept near 1e15
        assert abs(offset) >= (1e12 if form is Box else 1e15)


@pytest.mark.parametrize(
    ("form", "offset"), [(np.asarray, 2**10), (np.asarray, 2**13), (Box, 2**20)]
)
@pytest.mark.parametrize("seed", [35, 57, 61, 79, 148, 149])  # these meet a step with no free row
def test_an_offset_too_small_to_be_taken_out_does_not_stall_the_hinge(form, offset, seed):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(12, 40), rng.integers(2, 6)
    signs = np.where(np.arange(n) % 3, 1, -1)
    X = np.round(64 * rng.standard_normal((n, d))) / 64 + np.outer(signs, np.eye(d)[0]) / 2
    near, far = (
        mg.soft_margin(form(M), signs, loss="hinge", fit_intercept=True) for M in (X, X + offset)
    )
    assert far.result.status == "solved" and far.result.counts.matvecs < 300
    assert far.objective == pytest.approx(near.objective, rel=1e-4)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("claim", [1e7, -1e7, 1e300])
@pytest.mark.parametrize("tolerance", [{}, {"rtol": 1e-4}])
def test_claimed_scores_set_no_tolerance(form, claim, tolerance):
    class Boastful:
        needs = mg.methods.Needs(costs=lambda problem: True)

        def iterate(self, game):
            pure, wild = np.array([1.0, 0]), np.array([claim, -claim])
            yield game.candidate(pure, wild, pure, wild)
            yield game.candidate(pure, np.full(2, -abs(claim)), pure, np.full(2, abs(claim)))
            yield game.candidate(pure, game.matvec(pure), pure, game.rmatvec(pure))

    result = mg.solve_zero_sum(form(np.eye(2)), method=Boastful(), **tolerance)
    assert result.status == "stalled"
    assert result.lower <= 0.5 <= result.upper


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("offset", [0, 1e7, 1.7e9, -1e12])
def test_an_rbf_objective_on_one_column_of_time_stamps(store, offset):
    X = np.zeros((4, 100))
    X[:, 0] = offset + np.arange(4)
    model = mg.SoftMarginClassifier(kernel="rbf", gamma=0.3, rtol=1e-7).fit(store(X), [0, 1, 0, 1])
    assert (model.status_, model.objective_) == ("solved", pytest.approx(3.43352, abs=1e-5))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", ["hinge", "squared_hinge", "logistic"])
@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_rtol_holds_for_a_plane_whose_objective_is_tiny_beside_the_others(form, loss, rtol):
    rng = np.random.default_rng(0)
    X, labels = rng.standard_normal((300, 12)), np.arange(300) % 4
    X[labels == 0, 0] += 60
    model = mg.SoftMarginClassifier(loss=loss, rtol=rtol).fit(form(X), labels)
    upper, lower = model.objective_, model.objective_bound_
    assert model.status_ == "solved" and upper[0] < 1e-3 * upper.sum()
    assert (lower <= upper).all() and (upper - lower <= rtol * lower).all()


@pytest.mark.parametrize("n", range(4, 40))
def test_a_real_transform_with_rows_of_zeros_has_the_value_zero(n):
    result = mg.solve(mg.real_form(pylops.signalprocessing.FFT(n, real=True)))
    assert (result.status, result.upper) == ("solved", 0)


@pytest.mark.parametrize("seed", range(12))
def test_so_has_any_black_box_with_such_a_row(seed):
    rng = np.random.default_rng(seed)
    M = abs(rng.standard_normal(rng.integers(2, 150, 2)))
    M *= 10.0 ** (seed % 3 * 3 * rng.random(M.shape[1]))
    M[rng.integers(len(M), size=1 + seed % 2)] = 0
    result = mg.solve(Box(M))
    assert (result.status, result.upper) == ("solved", 0)


def cut_short(solver, M, ending, count):
    """The result, and the queries on M's short side that were answered."""
    box, queries = Box(M), []

    def product(times, is_short):
        def answer(query):
            if box.count + 1 >= count:
                raise ending
            queries.extend([query.copy()] * is_short)
            return times(query)

        return answer

    n, d = M.shape
    products = product(box.matvec, d < n), product(box.rmatvec, n <= d)
    with pytest.raises((mg.OracleError, KeyboardInterrupt)) as caught:
        solver(mg.as_oracle(products, shape=M.shape))
    return caught.value.result, np.array(queries)


@pytest.mark.parametrize("ending", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("count", [20, 30, 40])
def test_a_reading_that_is_cut_short_leaves_the_best_x_in_the_span_of_its_queries(ending, count):
    A = digits_game()
    result, queries = cut_short(mg.solve, A, ending, count)
    assert result.counts.matvecs == count
    best = value_of(A @ orth(queries[1:].T))  # the first is a random probe
    assert result.lower <= value_of(A) <= result.upper <= 0.999 * best
    assert_proved(A, result, slack=1e-9)


@pytest.mark.parametrize("solver", [mg.solve, mg.solve_zero_sum])
def test_rows_that_were_read_before_the_cut_raise_the_lower_bound(solver):
    A = separable(64, 360, shift=0)
    early, late = (cut_short(solver, A, OSError, count)[0] for count in (12, 40))
    best = solver(A).upper
    assert 0 < best - late.lower < 0.9 * (best - early.lower)
