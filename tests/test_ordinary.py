"""The first problems that a user tries end well: promptly, in any units, with a true verdict."""

import pickle
import warnings

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog, lsq_linear
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.special import xlogy

import matvec_games as mg
from matvec_games.costs import L1, Ball, Box, Max, Simplex, Squares, Stack
from tests import referee

rng = np.random.default_rng
FREE = Box(-np.inf, np.inf)


def in_float32(M):
    M = M.astype("f4")
    return LinearOperator(M.shape, lambda x: M @ x.astype("f4"), lambda y: y.astype("f4") @ M)


IN_FLOAT64 = pytest.mark.parametrize("form", [np.asarray, sp.csr_array, referee.Box])
IN_ANY_FORM = pytest.mark.parametrize("form", [np.asarray, referee.Box, in_float32])


def assert_converged(result, value, rel=2e-4):
    assert result.converged, result.message
    assert result.lower <= value * (1 + np.sign(value) * 1e-9)
    assert result.upper == pytest.approx(value, rel=rel)
    assert result.upper >= value * (1 - np.sign(value) * 1e-9)


def fit(n, d, seed=0):
    """Entries that float32 holds exactly."""
    r = rng(seed)
    A = np.round(64 * r.standard_normal((n, d))) / 64
    return A, A @ r.standard_normal(d) + r.standard_normal(n)


@IN_FLOAT64
@pytest.mark.parametrize("offset", [1e4, 1e6, 1e7])
def test_an_offset_in_the_data_does_not_make_a_gap_count_as_none(form, offset):
    r = rng(0)
    A = np.c_[np.ones(200), r.standard_normal((200, 20))]
    b = A[:, 1:] @ r.standard_normal(20) + 0.1 * r.standard_normal(200)
    result = mg.minimize(form(A), Squares(offset + b), Box(-10 * offset, 10 * offset))
    assert result.converged and result.upper == pytest.approx(0.85026, rel=2e-4)


@pytest.mark.parametrize("form", [aslinearoperator, in_float32])
@pytest.mark.parametrize(("seed", "high"), [(0, 0.1), (1, 0.1), (2, 1 / 3), (3, 0.7)])
def test_equal_terms_round_with_a_bias_that_the_bounds_allow_for(form, seed, high):
    A = sp.csr_array(-1.0 * (rng(seed).random((8, 10000)) < 0.5))
    result, value = mg.minimize(form(A), Max(), Box(0, high)), high * A.sum(axis=1).max()
    assert result.converged and result.lower <= value <= result.upper


@IN_ANY_FORM
@pytest.mark.parametrize("unit", [1e-3, 1, 1e6])
def test_bounded_errors_in_any_unit(form, unit):
    r = rng(0)
    A = r.standard_normal((30, 12))
    b = A @ r.standard_normal(12)
    value = linprog(np.ones(24), np.block([[A, -A], [-A, A]]), np.r_[b + 0.5, 0.5 - b]).fun
    result = mg.minimize(form(unit * A), Box(unit * (b - 0.5), unit * (b + 0.5)), L1())
    assert result.converged and result.upper == pytest.approx(value, rel=2e-4)


@IN_ANY_FORM
def test_a_free_intercept_converges_and_nothing_warns(form):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = mg.minimize(
            form(np.c_[[0, 1, 2, 3.0], [1] * 4]), Squares([1, 3, 4, 8]), L1([1, 0])
        )
    assert_converged(result, 3)
    assert result.status == "stalled" and str(result).startswith("converged")
    assert np.linalg.norm(result.x) <= result.radius < np.inf


@IN_ANY_FORM
@pytest.mark.parametrize("method", ["auto", "subspace", "restarted-fista", "restarted-pdhg"])
def test_plain_least_squares_ends_promptly_with_every_engine(form, method):
    A, b = fit(400, 100)
    result = mg.minimize(form(A), Squares(b), FREE, method=method)
    assert_converged(result, lsq_linear(A, b).cost, 1e-3 if form is in_float32 else 2e-4)
    assert result.counts.matvecs < 250
    assert np.allclose(result.y, A @ result.x - b, atol=0.05)


def test_the_restricted_gap_holds_against_every_x_within_the_radius():
    A, b = fit(300, 80)
    result = mg.minimize(referee.Box(A), Squares(b), FREE, rtol=1e-2)
    best = lsq_linear(A, b)
    assert np.linalg.norm(best.x - result.x) < result.radius
    assert result.converged and result.upper <= 1.01 * best.cost


def test_a_run_that_is_cut_short_has_not_converged_and_a_solved_one_has():
    A, b = fit(300, 80)
    assert not mg.minimize(referee.Box(A), Squares(b), FREE, max_matvecs=8).converged
    solved = pickle.loads(pickle.dumps(mg.minimize(A, Squares(b), L1(5))))
    assert (solved.status, solved.converged, solved.radius) == ("solved", True, np.inf)


def test_float32_is_measured_and_a_tighter_tolerance_gives_no_worse_bound():
    A = referee.separable(2000, 300, 0.02).astype("f4")
    runs = [mg.solve(in_float32(A), rtol=rtol) for rtol in (1e-2, 1e-4, 1e-9)]
    assert runs[1].status == "solved" and "measured" in runs[1].notes[0]
    assert all(run.lower <= referee.value_of(A) <= run.upper for run in runs)
    assert runs[0].gap >= runs[1].gap >= runs[2].gap


@pytest.mark.parametrize("solve", [mg.solve, lambda A, **k: mg.minimize(A, Squares(1), L1(), **k)])
def test_a_callback_gets_the_best_x_which_the_history_does_not_keep(solve):
    seen = []
    result = solve(
        referee.Box(referee.separable()), callback=lambda now: seen.append(now.x) or len(seen) > 3
    )
    assert seen and all(x.shape == (20,) and not x.flags.writeable for x in seen)
    assert np.allclose(seen[-1], result.x)
    assert all(entry.x is None for entry in result.history)


def total_variation(unit):
    image = np.zeros((16, 16))
    image[4:12, 3:9] = 0.8
    blur = pylops.Smoothing2D((3, 3), image.shape)
    photograph = blur @ image + 0.01 * rng(0).standard_normal(image.shape)
    both = pylops.VStack([unit * blur, pylops.Gradient(image.shape, kind="forward")])
    return both, Stack([(256, Squares(unit * photograph)), (512, L1(0.005 * unit**2))]), Box(0, 1)


def test_a_blocks_unit_does_not_change_the_products():
    runs = [mg.minimize(*total_variation(unit), method="restarted-pdhg") for unit in (1, 100, 0.01)]
    assert all(run.status == "solved" for run in runs)
    assert max(run.counts.matvecs for run in runs) <= 1.3 * min(run.counts.matvecs for run in runs)


def test_pdhg_started_at_its_answer_keeps_that_progress():
    cold = mg.minimize(*total_variation(1), method="restarted-pdhg")
    warm = mg.minimize(
        *total_variation(1), rtol=8e-5, method="restarted-pdhg", warm_start=(cold.x, cold.y)
    )
    assert warm.status == "solved" and warm.counts.matvecs < cold.counts.matvecs


@pytest.mark.parametrize("form", [referee.Box, in_float32])
def test_columns_in_mixed_units_cost_few_more_products(form):
    A, b = fit(900, 400)
    units = 2.0 ** rng(1).integers(-7, 8, 400)
    plain, mixed = (mg.minimize(form(A * u), Squares(b), L1(30 * u)) for u in (1, units))
    assert mixed.converged and mixed.upper == pytest.approx(plain.upper, rel=2e-4)
    assert mixed.counts.matvecs < 3 * plain.counts.matvecs


@IN_FLOAT64
@pytest.mark.parametrize(("penalty", "value"), [(L1(1e-9), 0.038222), (FREE, 0.0373749)])
def test_a_line_through_time_stamps(form, penalty, value):
    k = np.arange(30.0)
    A, b = np.c_[1.7e9 + 200 * k, np.ones(30)], 3 + 0.1 * k + 0.05 * (-1) ** k
    result = mg.minimize(form(A), Squares(b), penalty)
    assert result.converged and result.upper == pytest.approx(value, rel=1e-4)


@IN_FLOAT64
def test_a_polynomial_in_raw_powers(form):
    t = np.linspace(0, 100, 50)
    result = mg.minimize(form(np.vander(t, 5)), Squares(t**0.5), Box(-100, 100))
    assert result.converged and result.upper == pytest.approx(0.4583487, rel=1e-4)
    assert result.counts.matvecs < 200


def test_total_variation_of_an_integrated_signal():
    n, r = 150, rng(0)
    sums, steps = np.tri(n), np.eye(n - 1, n, 1) - np.eye(n - 1, n)
    b = sums @ np.repeat(r.uniform(-2, 2, 5), n // 5) + r.standard_normal(n)
    loss = Stack([(n, Squares(b)), (n - 1, L1(20))])
    result = mg.minimize(np.vstack([sums, steps]), loss, Box(-100, 100))
    assert result.status == "solved" and result.counts.matvecs < 500


@IN_ANY_FORM
def test_values_of_zero(form):
    A = rng(0).standard_normal((12, 60))
    for result in (
        mg.minimize(form(A), Squares(), Simplex()),
        mg.solve_game(form(A.T), Ball(2), Simplex()),
    ):
        assert result.status == "solved" and result.lower <= 0 <= result.upper < 1e-9
        assert result.counts.matvecs < 100


@IN_ANY_FORM
@pytest.mark.parametrize("method", ["auto", "low-rank-prox", "restarted-pdhg"])
def test_an_unbounded_problem_is_called_so(form, method):
    result = mg.minimize(form(rng(0).standard_normal((12, 30))), Max(), L1(0.01), method=method)
    assert "unbounded" in result.message and not result.converged
    assert result.lower == -np.inf and result.counts.matvecs < 100


@IN_ANY_FORM
def test_an_infeasible_problem_is_called_so(form):
    A, b = fit(30, 12)
    for costs in (Ball(1e-3, b), L1()), (Box(b - 0.1, b + 0.1), Box(0, 0.1)):
        result = mg.minimize(form(A), *costs)
        assert result.upper == np.inf and "probably no x can meet it" in result.message


def test_a_float32_column_of_pure_rounding_does_not_spoil_the_proof():
    """A network's Jacobian has such columns, for parameters that cancel, as a key's bias does."""
    M, extra = (rng(seed).standard_normal((8, 200)).astype(np.float32) for seed in (0, 1))
    one, other = extra[:, :5], extra[::-1, :5].copy()

    def forward(x):
        x = x.astype(np.float32)
        return M @ x[:200] + (one @ x[200:] - (other @ x[200:])[::-1])

    def adjoint(y):
        y = y.astype(np.float32)
        return np.r_[y @ M, y @ one - y[::-1].copy() @ other]

    result = mg.solve(mg.as_oracle((forward, adjoint), shape=(8, 205)), rtol=1e-4)
    truth = mg.solve(M.astype(float), rtol=1e-9)
    assert result.status == "solved" and result.lower <= truth.upper and truth.lower <= result.upper


class KullbackLeibler:
    def __init__(self, counts):
        self.c = np.asarray(counts, float)

    def value(self, z):
        if (z < 0).any() or self.c[z == 0].any():
            return np.inf
        return np.sum(z - self.c + xlogy(self.c, self.c) - xlogy(self.c, z))

    def conjugate(self, s):
        return np.inf if (s > 1).any() or self.c[s == 1].any() else -xlogy(self.c, 1 - s).sum()

    def prox(self, v, step):
        return (v - step + np.sqrt((v - step) ** 2 + 4 * step * self.c)) / 2

    def gradient(self, z):
        return 1 - self.c / z


@IN_ANY_FORM
@pytest.mark.parametrize("method", ["auto", "low-rank-prox", "restarted-pdhg"])
@pytest.mark.parametrize("A", [np.eye(2), np.eye(3, 2)], ids=["square", "with an empty row"])
def test_an_optimum_on_the_edge_of_the_losss_domain(form, method, A):
    result = mg.minimize(form(A), KullbackLeibler([4, 0, 0][: len(A)]), L1(1, low=0), method=method)
    assert_converged(result, 4 * np.log(2))


def test_fista_keeps_inside_the_losss_domain():
    problem = np.eye(2), KullbackLeibler([4, 1]), L1(1, low=0)
    result = mg.minimize(*problem, method="restarted-fista", warm_start=(np.full(2, 9.0), None))
    assert_converged(result, 5 * np.log(2))
    with pytest.raises(ValueError, match="must start where the loss is finite"):
        mg.minimize(*problem, method="restarted-fista")


def test_a_small_game_is_not_read_out_while_the_span_does_well():
    A = referee.digits_game(5, 9)
    gaps = []
    for method in ("auto", "subspace"):
        run = mg.solve(referee.Box(A), method=method, callback=lambda now: now.matvecs >= 38)
        gaps.append(run.gap)
    assert gaps[0] <= 1.01 * gaps[1]


def test_a_method_whose_products_are_not_the_oracles_is_told_so():
    class Mistaken:
        def iterate(self, game):
            y = game.start_y
            gradient = game.rmatvec(y)
            yield game.candidate(-gradient, game.matvec(-gradient) - 1, y, gradient)

    assert "differ from the oracle's" in mg.solve(referee.separable(), method=Mistaken()).message


def test_least_squares_in_mixed_units_stays_with_conjugate_gradients():
    A, b = fit(900, 400)
    result = mg.minimize(referee.Box(A * 2.0 ** rng(1).integers(-7, 8, 400)), Squares(b))
    assert_converged(result, lsq_linear(A, b).cost)
    assert result.method == "conjugate-gradients" and result.counts.matvecs < 200
