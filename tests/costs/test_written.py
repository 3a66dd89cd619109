"""Costs that users write, with Clarabel's values as the truth."""

import itertools
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import lambertw, xlogy

import matvec_games as mg
from matvec_games.costs import L1, Ball, Box, Conjugate, Max, Simplex, Squares, Stack
from tests import referee
from tests.costs import conic_forms as forms
from tests.costs.users_costs import Fit, cone, ellipsoid, fit, l1, largest, nuclear, simplices

N, D = 12, 9
A = np.random.default_rng(0).standard_normal((N, D)).astype(np.float32).astype(float)
B = 2 * np.cos(np.arange(N))
LIMITS = {"max_matvecs": 400, "time_limit": 20}
WRITTEN = [simplices, largest, nuclear, ellipsoid, cone, l1, fit]
each_slack = pytest.mark.parametrize("slack", [0, 1e-9])


def robust_fit(size, slack):
    return l1(size, slack, shift=2)


def far_ellipsoid(size, slack):
    """It does not hold 0, so shrinking x does not help."""
    return ellipsoid(size, slack, shift=0.35)


def posed(loss, penalty, slack=1e-9):
    (loss, loss_form), (penalty, penalty_form) = loss(N, slack), penalty(D, slack)
    return loss, penalty, forms.least(A, loss_form, penalty_form)[0]


def assert_encloses(result, value, status="solved"):
    assert result.lower - 1e-10 <= value <= result.upper + 1e-10
    assert result.status == status


def changed(cost, **members):
    kept = {name: getattr(cost, name) for name in ("value", "conjugate", "prox")}
    return SimpleNamespace(**kept | members)


@each_slack
@pytest.mark.parametrize("size", [3, 60])
@pytest.mark.parametrize("make", WRITTEN)
def test_a_right_cost_is_not_refused(make, size, slack):
    cost = make(size, slack)[0]
    mg.check_cost(cost, size)
    mg.check_cost(Stack([(size, Conjugate(cost)), (2, Ball())]), size + 2)


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_right_cost_may_overflow_far_away():
    entropy = SimpleNamespace(
        value=lambda z: (xlogy(z, z) - z).sum() if z.min() >= 0 else np.inf,
        conjugate=lambda s: np.exp(s).sum(),
        prox=lambda v, step: step * lambertw(np.exp(v / step) / step).real,
    )
    counts = SimpleNamespace(
        value=lambda z: (z - np.log(z)).sum() if z.min() > 0 else np.inf,
        conjugate=lambda s: -(1 + np.log(1 - s)).sum() if s.max() < 1 else np.inf,
        prox=lambda v, step: (v - step + np.sqrt((v - step) ** 2 + 4 * step)) / 2,
    )
    assert mg.minimize(A, Squares(B), entropy, **LIMITS).status == "solved"
    assert mg.minimize(abs(A), counts, Squares(), **LIMITS).status == "solved"


@each_slack
@pytest.mark.parametrize(
    ("loss", "penalty"),
    [
        *itertools.product([fit, robust_fit], [simplices, nuclear, ellipsoid, cone, l1]),
        (largest, simplices),
        (nuclear, simplices),
        (far_ellipsoid, l1),
        (cone, fit),
    ],
)
def test_any_two_costs_are_solved(loss, penalty, slack):
    loss, penalty, value = posed(loss, penalty, slack)
    result = mg.minimize(referee.Box(A) if slack else A, loss, penalty, **LIMITS)
    assert_encloses(result, value)
    assert result.upper == pytest.approx(loss.value(A @ result.x) + penalty.value(result.x))


@pytest.mark.parametrize("make", [simplices, nuclear, ellipsoid, cone, l1])
def test_a_written_cost_may_be_the_row_players(make):
    (cost, form), centre = make(N, 0), np.sin(np.arange(D))
    # The other player's best reply turns the game into a fit by A.T y.
    value = centre @ centre / 2 - forms.least(A.T, forms.squares(centre), form)[0]
    assert_encloses(mg.solve_game(A, Squares(centre), cost, **LIMITS), value)


def test_slack_does_not_reach_the_bounds():
    penalty = l1(2, 1e-6, weight=0.5)[0]
    for rtol in (1e-7, 1e-11):
        result = mg.minimize(np.eye(2), Squares([2, -3]), penalty, rtol=rtol, **LIMITS)
        assert result.lower <= 2.25 <= result.upper and result.status == "solved"
    start = np.array([1 + 5e-7, 0, 0]), None
    result = mg.minimize(-np.eye(1, 3), Max(), simplices(3, 1e-6)[0], warm_start=start, **LIMITS)
    assert result.lower <= -1 <= result.upper


def oracles():
    single, rng = A.astype(np.float32), np.random.default_rng(1)
    rounded = lambda x: single @ x.astype("f"), lambda y: single.T @ y.astype("f")
    noisy = (lambda z, M=M: (M + rng.uniform(-3e-8, 3e-8, M.shape)) @ z for M in (A, A.T))
    return {
        "sparse": sp.csr_array(A),
        "stored float32": single,
        "float32": mg.as_oracle(rounded, shape=A.shape),
        "noisy": mg.as_oracle(tuple(noisy), shape=A.shape, noise=1e-7),
        "blocks": mg.as_oracle((A.__matmul__, A.T.__matmul__), shape=A.shape, block=3),
    }


@pytest.mark.parametrize("form", oracles())
@pytest.mark.parametrize("pair", [(fit, nuclear), (robust_fit, simplices)])
def test_every_oracle_takes_them(pair, form):
    *costs, value = posed(*pair)
    assert_encloses(mg.minimize(oracles()[form], *costs, **LIMITS), value)


@pytest.mark.parametrize("method", ["low-rank-prox", "restarted-pdhg", "restarted-fista"])
def test_other_methods_take_them(method):
    *costs, value = posed(fit, l1)
    assert_encloses(mg.minimize(referee.Box(A), *costs, method=method, **LIMITS), value)


@pytest.mark.parametrize("pair", [(fit, l1), (robust_fit, ellipsoid), (far_ellipsoid, simplices)])
def test_bounds_are_true_at_every_limit(pair):
    *costs, _ = posed(*pair)
    endings = {"time_limit": {"time_limit": 1e-9}, "stopped": {"callback": lambda _: True}}
    endings = [*endings.items(), *(("matvec_limit", {"max_matvecs": k}) for k in (2, 3, 5, 8))]
    for status, options in endings:
        box = referee.Box(A)
        result = mg.minimize(box, *costs, **options)
        assert result.status == status and box.count <= options.get("max_matvecs", 9)
        assert costs[0].value(A @ result.x) + costs[1].value(result.x) <= result.upper
        assert result.lower <= -costs[0].conjugate(result.y) - costs[1].conjugate(-A.T @ result.y)


def test_a_run_can_be_resumed_warmed_and_watched(tmp_path, capsys):
    *costs, value = posed(robust_fit, nuclear)
    solve = partial(mg.minimize, loss=costs[0], penalty=costs[1], method="low-rank-prox")
    cold, path = solve(referee.Box(A), progress=True), tmp_path / "run"
    assert capsys.readouterr().err
    assert_encloses(solve(referee.Box(A), max_matvecs=12, checkpoint=path), value, "matvec_limit")
    for options in ({"checkpoint": path}, {"warm_start": cold}):
        result = solve(referee.Box(A), **options)
        assert_encloses(result, value)
        assert result.counts.matvecs < cold.counts.matvecs
    outside = np.full(D, 9.0), np.full(N, -9.0)
    assert_encloses(solve(A, warm_start=outside, **LIMITS), value)
    # The same file under another penalty may steer, but proves nothing.
    *costs, value = posed(robust_fit, simplices)
    assert_encloses(mg.minimize(referee.Box(A), *costs, checkpoint=path, **LIMITS), value)


def wrong_costs():
    norm, inside, squares = l1(D, 0)[0], ellipsoid(D, 0)[0], fit(D, 0)[0]
    heavy, wide = l1(D, 0, weight=1e4)[0], Ball(1e4)
    return {
        "finite everywhere": changed(norm, conjugate=lambda s: 0.0),
        "finite far out": changed(heavy, conjugate=lambda s: 0.0),
        "too large a set": changed(norm, conjugate=l1(D, 0, weight=0.81)[0].conjugate),
        "too small a set": changed(norm, conjugate=l1(D, 0, weight=0.79)[0].conjugate),
        "one edge missing": changed(norm, conjugate=lambda s: norm.conjugate(np.maximum(s, 0))),
        "a cone without an edge": changed(cone(D, 0)[0], conjugate=lambda s: 0.0),
        "a value without an edge": changed(wide, value=lambda z: 0.0),
        "more by a constant": changed(norm, conjugate=lambda s: norm.conjugate(s) + 1e-4),
        "less by a constant": changed(inside, conjugate=lambda s: inside.conjugate(s) - 1e-4),
        "more by a factor": changed(inside, conjugate=lambda s: 1.001 * inside.conjugate(s)),
        "less by a factor": changed(squares, conjugate=lambda s: 0.999 * squares.conjugate(s)),
        "mirrored": changed(squares, conjugate=lambda s: squares.conjugate(-s)),
        "a prox without its step": changed(norm, prox=lambda v, step: norm.prox(v, 1.0)),
    }


@pytest.mark.parametrize("fault", wrong_costs())
def test_a_wrong_conjugate_is_caught_before_any_product(fault):
    cost, box = wrong_costs()[fault], referee.Box(np.eye(D))
    for call in (
        lambda: mg.check_cost(cost, D),
        lambda: mg.minimize(box, Squares(1), cost),
        lambda: mg.minimize(box, Stack([(D, cost)]), Squares()),
        lambda: mg.solve_game(box, Conjugate(cost), Ball()),
    ):
        with pytest.raises(mg.OracleError, match="conjugate"):
            call()
    assert box.count == 0


def test_a_conjugate_that_is_wrong_only_at_the_answer_is_caught_there():
    right = Fit(B)
    y = mg.minimize(A, right, Squares(), rtol=1e-8).y
    wrong = changed(right, conjugate=lambda s: right.conjugate(s) - 1e-3 * (abs(s - y).max() < 0.3))
    with pytest.raises(mg.OracleError, match="conjugate") as caught:
        mg.minimize(A, wrong, Squares(), **LIMITS)
    assert getattr(caught.value, "result", None) is None


@pytest.mark.parametrize("fault", [lambda z: 1 / 0, lambda z: np.nan * z], ids=["raises", "NaN"])
@pytest.mark.parametrize("member", ["value", "conjugate", "prox"])
def test_a_cost_that_fails_leaves_the_best_pair(member, fault):
    loss, right, value = posed(fit, l1)
    box = referee.Box(A)

    def failing(*args):
        answer = getattr(right, member)(*args)
        return fault(answer) if box.count > 9 else answer

    with pytest.raises(mg.OracleError, match=f"penalty.{member} r") as caught:
        mg.minimize(box, loss, changed(right, **{member: failing}), method="restarted-pdhg")
    result = caught.value.result
    assert_encloses(result, value, "stopped")
    assert loss.value(A @ result.x) + right.value(result.x) < loss.value(0 * B)


def test_an_answer_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"value returned .* one real number"):
        mg.check_cost(changed(Squares(), value=np.square), 3)
    with pytest.raises(ValueError, match=r"prox returned .* 3 real numbers"):
        mg.check_cost(changed(Squares(), prox=lambda v, step: None), 3)


class Charged(Ball):
    """The ball, at a price of |z|^2 / 2. What `Ball` declares about itself no longer holds."""

    def value(self, z):
        return super().value(z) + z @ z / 2

    def conjugate(self, s):
        return (z := super().prox(s, 1)) @ s - z @ z / 2

    def prox(self, v, step):
        return super().prox(v / (1 + step), step)


def test_a_subclass_is_taken_at_its_word():
    rows = referee.separable(shift=0.1)
    value = -(referee.value_of(rows) ** 2) / 2
    assert_encloses(mg.solve_game(rows, Charged(), Simplex(), **LIMITS), value)
    with pytest.raises(ValueError, match="centre has 2 entries"):
        mg.solve_game(rows, Charged(1, [0, 0]), Simplex())
    half = type("Half", (Squares,), {"value": lambda self, z: Squares.value(self, z) / 2})
    patched = Squares()
    patched.value = lambda z: z @ z
    for cost in (half(), patched):
        with pytest.raises(mg.OracleError, match="conjugate"):
            mg.minimize(A, Squares(B), cost)
    named = type("Named", (Ball,), {})()
    assert mg.solve_game(rows, named, Simplex(), 0.01, method="mirror-prox").status == "solved"


@pytest.mark.parametrize("method", referee.ALL_METHODS)
def test_a_method_takes_the_papers_costs_and_refuses_what_it_cannot_take(method):
    rows = referee.separable(20, 6)
    options = {"method": method, "max_matvecs": 300, "callback": lambda p: p.work > 1e6}
    ours = mg.solve_game(referee.box_for(method, rows), Ball(), Simplex(), 0.1, **options)
    usual = mg.solve(referee.box_for(method, rows), 0.1, **options)
    assert (ours.lower, ours.upper, ours.status) == (usual.lower, usual.upper, usual.status)
    *costs, _ = posed(robust_fit, l1)
    if method in ("auto", "read-out", "low-rank-prox", "restarted-pdhg"):
        return
    box = referee.box_for(method, A)
    with pytest.raises(ValueError, match=f"{method} does not take .* use method='auto'"):
        mg.minimize(box, *costs, method=method)
    assert box.count == 0


@pytest.mark.parametrize("form", [np.asarray, referee.Box])
@pytest.mark.parametrize(
    "costs",
    [
        (Squares(A @ np.full(D, 0.3)), Box(0, 1)),
        (L1(1, A @ np.full(D, 0.1)), Ball()),
        (Fit(A @ np.full(D, 0.3)), Box(0, 1)),
        (Fit(A @ np.full(D, 1 / 3)), simplices(D, 0)[0]),
        (Squares(), l1(D, 0)[0]),
        (nuclear(N, 1e-9)[0], ellipsoid(D, 0, shift=0.1)[0]),
    ],
)
def test_a_value_of_zero_is_solved(costs, form):
    result = mg.minimize(form(A), *costs, **LIMITS)
    assert result.status == "solved" and result.lower <= 1e-14 and -1e-14 <= result.upper < 1e-6


def test_races_and_sweeps_take_costs(tmp_path):
    loss, penalty, value = posed(fit, l1)
    results = mg.race(referee.Box(A), loss=loss, penalty=penalty).results
    assert list(results) == ["auto", "low-rank-prox", "restarted-fista", "restarted-pdhg"]
    for result in results.values():
        assert_encloses(result, value)
    box, costs = referee.Box(A), {"x_cost": L1(0.8), "y_cost": Conjugate(Squares(B))}
    with pytest.raises(ValueError, match="mirror-prox does not take"):
        mg.race(box, ["auto", "mirror-prox"], **costs)
    with pytest.raises(TypeError, match="loss and penalty"):
        mg.race(box, loss=loss)
    assert box.count == 0
    sweep = partial(mg.sweep, [(box, 1e-3)], ["subspace"], seeds=1, checkpoint=tmp_path / "runs")
    (row,), paid = sweep(**costs).rows, box.count
    assert row["lower"] <= value <= row["upper"] <= value + 1e-3
    assert sweep(**costs).rows == [row] and box.count == paid + 1
    assert sweep(**costs | {"x_cost": L1(0.9)}).rows[0]["lower"] > value
