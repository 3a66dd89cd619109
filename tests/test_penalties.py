"""Penalties with operators of their own, against Clarabel and against dense solves."""

import pickle
from functools import cache
from types import SimpleNamespace

import numpy as np
import pylops
import pyproximal
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsqr

import matvec_games as mg
from matvec_games.costs import (
    L1,
    Ball,
    Box,
    Composed,
    GroupL1,
    Huber,
    Linear,
    Poisson,
    Squares,
    Stack,
    Sum,
    TotalVariation,
)
from tests import referee
from tests.costs import conic_forms as forms

SHAPE, D, N, INF = (10, 12), 120, 150, np.inf
EYE, ONES = np.eye(D), np.ones(D)
G = pylops.Gradient(SHAPE, kind="forward").todense()
PIXELS = np.tile(np.arange(D), 2)
RNG = np.random.default_rng(0)
A = RNG.random((N, D)) * (RNG.random((N, D)) < 0.1)
IMAGE = np.pad(np.ones((4, 5)), ((2, 4), (3, 4))).ravel()
B = A @ IMAGE + 0.1 * RNG.standard_normal(N)
WEIGHTS = 10 ** RNG.uniform(-2, 1, N) * (np.arange(N) % 9 > 0)
COUNTS = RNG.poisson(2 * A @ IMAGE).astype(float)
WILD = B + 5 * (np.arange(N) % 20 == 0)


def l1(weight, size=D, centre=0.0):
    ones = np.ones(size)
    return forms.l1(weight * ones, centre * ones, -INF * ones, INF * ones)


TV, POSITIVE, FIT = TotalVariation(SHAPE, 0.5), Box(0, INF), (forms.squares(B), A)
EDGES, ABOVE = (forms.groups(PIXELS, 0.5), G), (forms.box(0 * ONES, INF * ONES), EYE)
FOURS, BENDS, SLOPE = np.arange(D) // 4, pylops.SecondDerivative(D), np.full(2 * D, 0.3)
LOSSES = {
    "squares": (Squares(B), FIT[0]),
    "weighted": (Squares(B, WEIGHTS), forms.squares(B, WEIGHTS)),
    "huber": (Huber(WILD, 0.1), forms.huber(WILD, np.full(N, 0.1))),
    "l1": (L1(centre=WILD), l1(1, N, WILD)),
    "ball": (Ball(1.5, B), forms.ellipsoid(np.full(N, 1.5), B)),
    "counts": (Poisson(COUNTS), forms.poisson(COUNTS, 0)),
    "background": (Poisson(COUNTS, 0.5), forms.poisson(COUNTS, 0.5)),
}


def case(loss, penalty, *terms):
    """The loss, the penalty, and all their conic terms."""
    return LOSSES[loss][0], penalty, [(LOSSES[loss][1], A), *terms]


CASES = {
    "free": case("squares", TV, EDGES),
    "positive": case("squares", TV + POSITIVE, EDGES, ABOVE),
    "anisotropic": case(
        "squares", 2 * TotalVariation(SHAPE, 0.25, isotropic=False), (l1(0.5, 2 * D), G)
    ),
    "weighted": case("weighted", TV, EDGES),
    "huber": case("huber", TV, EDGES),
    "robust": case("l1", TV + POSITIVE, EDGES, ABOVE),
    "residual": case("ball", TV, EDGES),
    "counts": case("counts", TV + POSITIVE, EDGES, ABOVE),
    "background": case("background", TV + POSITIVE, EDGES, ABOVE),
    "counts, free": case("counts", TV, EDGES),
    "counts, sparse": case("counts", L1(0.3, low=0), (l1(0.3), EYE), ABOVE),
    "elastic net": case(
        "squares",
        L1(0.3) + 0.2 * Squares() + POSITIVE,
        *[(l1(0.3), EYE), (forms.squares(0 * ONES, 0.2), EYE), ABOVE],
    ),
    "two terms": case(
        "squares",
        sum([TV, Composed(L1(100), 1e-3 * G.T @ G), L1(0.1)]),
        *[EDGES, (l1(0.1), G.T @ G), (l1(0.1), EYE)],
    ),
    "sparse groups": case(
        "squares", GroupL1(FOURS) + L1(0.2), (forms.groups(FOURS, 1.0), EYE), (l1(0.2), EYE)
    ),
    "signal": case(
        "squares", Composed(L1(0.4), BENDS) + POSITIVE, (l1(0.4), BENDS.todense()), ABOVE
    ),
    "gentle slopes": case(
        "squares", Composed(Box(-0.3, 0.3), sp.csr_array(G)), (forms.box(-SLOPE, SLOPE), G)
    ),
    "smooth": case("weighted", Composed(Squares(), G), (forms.squares(0 * SLOPE), G)),
    "nested": case(
        "squares", Composed(TV + L1(0.2), EYE[::-1]), (EDGES[0], G[:, ::-1]), (l1(0.2), EYE)
    ),
    "blocks": case(
        "squares",
        Stack([(60, TotalVariation(60, 0.5)), (60, L1(0.2))]),
        *[(l1(0.5, 59), np.diff(EYE[:60], axis=0)), (l1(0.2, 60), EYE[60:])],
    ),
}


@cache
def least(name):
    return forms.least_sum(*CASES[name][2])[0]


def assert_right(result, value):
    assert result.converged, result.message
    assert result.lower <= value * (1 + 1e-7) and value * (1 - 1e-7) <= result.upper
    assert result.upper <= value * (1 + 2e-4)


@pytest.mark.parametrize("name", CASES)
def test_a_black_box_gets_clarabels_value(name):
    loss, penalty, _ = CASES[name]
    result = mg.minimize(box := referee.Box(A), loss, penalty)
    assert_right(result, least(name))
    assert result.counts.matvecs == box.count and result.y.shape == (N,)
    objective = loss.value(A @ result.x) + penalty.value(result.x)
    assert objective <= result.upper == pytest.approx(objective, rel=1e-7)
    assert result.scores == pytest.approx(A @ result.x)
    assert result.gradient == pytest.approx(A.T @ result.y)


@pytest.mark.parametrize("name", ["free", "robust", "counts"])
def test_a_stored_matrix_gets_it_too(name):
    assert_right(mg.minimize(sp.csr_array(A), *CASES[name][:2]), least(name))


def test_the_multipliers_prove_the_lower_bound():
    result = mg.minimize(referee.Box(A), Squares(B), TV + Box(0, 2))
    (p,), y = result.multipliers, result.y
    assert result.status == "solved" and np.hypot(*p.reshape(2, -1)).max() <= 0.5
    lower = -y @ (B + y / 2) - 2 * np.maximum(-A.T @ y - G.T @ p, 0).sum()
    assert result.lower <= lower == pytest.approx(result.lower, rel=1e-8)
    assert result.counts.matvecs < 100 and result.method == "gradient-span"


@pytest.mark.parametrize("name", ["positive", "smooth", "robust"])
@pytest.mark.parametrize(("unit", "data"), [(1e-9, 1e4), (1e7, 1e-5)])
def test_units_do_not_change_the_cost_much(name, unit, data):
    """A is multiplied by `unit` and the data by `data`, so x is by their ratio."""
    loss, penalty, _ = CASES[name]
    usual = mg.minimize(referee.Box(A), loss, penalty).counts.matvecs
    power = 1 if name == "robust" else 2
    loss = L1(centre=data * WILD) if name == "robust" else Squares(data * B, loss.weight)
    factor = unit**2 if name == "smooth" else unit * data ** (power - 1)
    result = mg.minimize(referee.Box(unit * A), loss, factor * penalty)
    assert_right(result, data**power * least(name))
    assert result.counts.matvecs <= 1.3 * usual


def in_float32(M):
    M = M.astype(np.float32)
    products = (lambda x: M @ x.astype(np.float32)), (lambda y: M.T @ y.astype(np.float32))
    return LinearOperator(M.shape, *products, dtype=np.float32)


@pytest.mark.parametrize("name", ["free", "positive", "counts", "smooth"])
def test_products_in_float32(name):
    result = mg.minimize(in_float32(A), *CASES[name][:2])
    assert result.converged and result.lower <= least(name) <= result.upper
    assert result.upper == pytest.approx(least(name), rel=1e-3)


def test_a_rough_operator_of_the_penalty_widens_the_bounds():
    widenings = []
    for operator in (G, in_float32(G)):
        penalty = Composed(GroupL1(PIXELS, 0.5), operator) + POSITIVE
        result = mg.minimize(referee.Box(A), Squares(B), penalty)
        assert_right(result, least("positive"))
        widenings.append(result.upper - Squares(B).value(A @ result.x) - TV.value(result.x))
    assert 0 < 1e3 * widenings[0] < widenings[1]


def test_declared_noise_and_workers():
    rng = np.random.default_rng(1)
    noisy = referee.Box(A, lambda _, answer: answer + 1e-10 * rng.standard_normal(answer.size))
    for oracle in (mg.as_oracle(noisy, noise=1e-8), mg.as_oracle(referee.Box(A), workers=3)):
        assert_right(mg.minimize(oracle, *CASES["positive"][:2]), least("positive"))


@pytest.mark.parametrize("budget", [2, 3, 8, 25])
def test_a_budget_is_kept_and_the_bounds_are_true(budget):
    for name in ("positive", "counts", "smooth"):
        result = mg.minimize(box := referee.Box(A), *CASES[name][:2], max_matvecs=budget)
        assert result.status == "matvec_limit" and box.count <= budget
        assert result.lower <= least(name) <= result.upper


def test_a_checkpoint_a_warm_start_and_a_memory_each_save_products(tmp_path):
    costs, path = CASES["positive"][:2], tmp_path / "run"
    cold = mg.minimize(referee.Box(A), *costs)
    half = mg.minimize(referee.Box(A), *costs, max_matvecs=20, checkpoint=path)
    remembering = mg.as_oracle(referee.Box(A), remember=True)
    mg.minimize(remembering, Squares(B), 2 * TV)
    for result in (
        mg.minimize(referee.Box(A), *costs, checkpoint=path),
        mg.minimize(referee.Box(A), *costs, warm_start=half),
        mg.minimize(referee.Box(A), *costs, warm_start=pickle.loads(pickle.dumps(cold))),
        mg.minimize(remembering, *costs),
    ):
        assert_right(result, least("positive"))
        assert result.counts.matvecs < cold.counts.matvecs
    other_terms = mg.minimize(referee.Box(A), *CASES["two terms"][:2], warm_start=cold)
    assert_right(other_terms, least("two terms"))


def test_a_small_memory_restarts_the_span():
    method = mg.methods.Auto(memory=12 * (8 * N + 12 * D))
    result = mg.minimize(referee.Box(A), *CASES["positive"][:2], method=method)
    assert_right(result, least("positive"))
    assert result.method == "gradient-span"


def test_pdhg_takes_the_terms_too():
    result = mg.minimize(referee.Box(A), *CASES["two terms"][:2], method="restarted-pdhg")
    assert_right(result, least("two terms"))


def test_a_flat_image_has_the_value_0():
    result = mg.minimize(referee.Box(A), Squares(A @ ONES), TV)
    assert result.status == "solved" and result.x == pytest.approx(ONES)


@pytest.mark.parametrize("shape", [(7,), (1, 5), (3, 4), (2, 3, 1, 4)])
def test_total_variation_in_any_number_of_dimensions(shape):
    rng = np.random.default_rng(2)
    x, weight = rng.standard_normal(shape), rng.random(shape)
    slopes = np.array([np.diff(x, 1, k, append=x.take([-1], k)) for k in range(x.ndim)])
    lengths, cost = np.linalg.norm(slopes, axis=0), TotalVariation(shape, weight)
    assert pickle.loads(pickle.dumps(cost)).value(x) == pytest.approx(np.sum(weight * lengths))
    assert TotalVariation(shape, isotropic=False).value(x) == pytest.approx(np.abs(slopes).sum())
    mg.check_oracle(cost.operator)


def test_least_squares_takes_about_lsqrs_products():
    rng = np.random.default_rng(3)
    blur = pylops.Smoothing2D((5, 5), (40, 40))
    b, smooth = blur @ rng.random(1600), pylops.Gradient((40, 40), kind="forward")
    both = pylops.VStack([blur, 0.1 * smooth])
    _, _, steps, residual, *_ = lsqr(both, np.r_[b, np.zeros(3200)], atol=1e-6, btol=1e-6)
    result = mg.minimize(blur, Squares(b), 0.01 * Composed(Squares(), smooth))
    assert_right(result, residual**2 / 2)
    assert result.method == "conjugate-gradients" and result.counts.matvecs <= 2 * steps


def test_the_penalty_may_be_left_out_or_linear():
    x = np.linalg.lstsq(A, B)[0]
    assert_right(mg.minimize(referee.Box(A), Squares(B)), Squares(B).value(A @ x))
    x = np.linalg.solve(A.T @ A + EYE, A.T @ B - 0.1)
    result = mg.minimize(referee.Box(A), Squares(B), Linear(0.1) + Squares(), rtol=1e-9)
    assert result.status == "solved" and result.x == pytest.approx(x, abs=1e-3)


def test_a_count_of_0_may_have_a_mean_of_0():
    for operator in (np.eye(2), referee.Box(np.eye(2))):
        assert_right(mg.minimize(operator, Poisson([4, 0]), L1(1, low=0)), 4 * np.log(2))
    assert Poisson([4, 0]).value([4, -1]) == Poisson([4, 0]).value([0, 1]) == INF


def test_a_count_that_no_x_can_explain_is_named():
    box = referee.Box(A * (np.arange(N) != 7)[:, None])
    with pytest.raises(ValueError, match=r"row 7 of A is 0.*background"):
        mg.minimize(box, Poisson(COUNTS + 1), TV + POSITIVE)
    assert box.count <= 2


def soft(v, step):
    return np.sign(v) * np.maximum(np.abs(v) - 0.3 * step, 0)


@pytest.mark.parametrize(
    ("penalty", "name"),
    [
        (Composed(pyproximal.L21(2, 0.5), G) + POSITIVE, "positive"),
        (TV + pyproximal.Box(0, INF), "positive"),
        (Sum(pyproximal.L1(0.3), 0.2 * Squares(), pyproximal.Box(0, INF)), "elastic net"),
        (SimpleNamespace(value=lambda z: 0.3 * np.abs(z).sum(), prox=soft), None),
    ],
)
def test_a_penalty_needs_no_conjugate(penalty, name):
    if name and not pyproximal.Box(0, INF)(np.zeros(1)):
        pytest.skip("in PyProximal 0.10 a box does not hold its own edge")
    value = least(name) if name else forms.least(A, FIT[0], l1(0.3))[0]
    assert_right(mg.minimize(referee.Box(A), Squares(B), penalty), value)


def test_faults_in_a_penalty_are_named_before_any_product():
    wrong = LinearOperator(G.shape, lambda x: G @ x, lambda p: np.abs(G.T) @ p)
    for costs, words in [
        ((Squares(B), Composed(L1(), wrong)), "Composed's D.*adjoint does not match"),
        ((Squares(B), pyproximal.SCAD(1.0)), "not convex"),
        ((TotalVariation(N), L1()), "can only be a penalty"),
        ((Squares(1j * B), Huber()), "no meaning for complex"),
    ]:
        with pytest.raises((mg.OracleError, TypeError), match=words):
            mg.minimize(box := referee.Box(A), *costs)
        assert box.count == 0


def stacked(M):
    return np.block([[M.real, -M.imag], [M.imag, M.real]])


def parts(z):
    return np.r_[z.real, z.imag]


@pytest.mark.parametrize("kind", ["matrix", "operator", "real operator", "real form"])
def test_complex_data_gives_a_complex_x(kind):
    C = A if kind == "real operator" else A * np.exp(1j * np.arange(N))[:, None]
    b, seen = C @ (IMAGE * np.exp(0.7j)) + 0.1j * B[::-1], []
    operator = C if kind == "matrix" else pylops.MatrixMult(C, dtype=C.dtype)
    operator = mg.real_form(operator, remember=True) if kind == "real form" else operator
    result = mg.minimize(
        operator, Squares(b), TV + L1(0.2), callback=lambda now: seen.append(now.x)
    )
    value, x = forms.least_sum(
        (forms.squares(parts(b)), stacked(C)),
        (forms.groups(np.tile(PIXELS, 2), 0.5), stacked(G)),
        (forms.groups(PIXELS, 0.2), np.eye(2 * D)),
    )
    assert_right(result, value)
    assert parts(result.x) == pytest.approx(x, abs=0.02) and seen[-1].shape == (D,)
    assert result.scores == pytest.approx(C @ result.x) and result.multipliers[0].shape == (2 * D,)
    again = mg.minimize(operator, Squares(b), TV + L1(0.2), warm_start=result)
    assert again.converged and again.counts.matvecs < 10


def test_other_costs_of_complex_vectors():
    rng = np.random.default_rng(4)
    C, b = rng.standard_normal((12, 5, 2)) @ [1, 1j], rng.standard_normal((12, 2)) @ [1, 1j]
    fit, pairs, eye = (forms.squares(parts(b)), stacked(C)), np.tile(np.arange(5), 2), np.eye(10)
    lasso = forms.least_sum(fit, (forms.groups(pairs, 2.0), eye))[0]
    assert_right(mg.minimize(C, Squares(b), pyproximal.L1(2.0)), lasso)
    assert_right(mg.minimize(C, Squares(b)), np.linalg.lstsq(C, b)[1][0] / 2)
    real = mg.minimize(C, Squares(b), Box(-1, 1))
    box = forms.box(-np.ones(5), np.ones(5))
    assert_right(real, forms.least(stacked(C)[:, :5], fit[0], box)[0])
    assert not real.x.imag.any()
    robust = mg.minimize(C, L1(centre=b), Squares())
    objective = np.abs(C @ robust.x - b).sum() + np.linalg.norm(robust.x) ** 2 / 2
    assert robust.status == "solved" and robust.upper == pytest.approx(objective)
    F = np.fft.fft(np.eye(5))
    spectrum = forms.least_sum(
        (forms.squares(b.real), C.real), (forms.groups(pairs, 1.0), parts(F))
    )
    assert_right(mg.minimize(C.real, Squares(b.real), Composed(L1(), F)), spectrum[0])
