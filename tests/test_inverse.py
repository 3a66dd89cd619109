"""Inverse problems on small PyLops operators, against solvers that owe nothing to the package."""

import clarabel
import numpy as np
import pylops
import pyproximal
import pytest
import spgl1
from pylops.optimization import basic, leastsquares, sparsity
from scipy.optimize import lsq_linear
from sklearn.linear_model import Lasso

import matvec_games as mg
from matvec_games.costs import L1, Ball, Box, Composed, GroupL1, Squares, Stack
from tests.referee import conic

SHAPE, N = (10, 12), 120
BLUR = pylops.signalprocessing.Convolve2D(SHAPE, np.outer([1, 2, 1], [1, 3, 2]) / 24, offset=(1, 1))
M = BLUR.todense()


def photograph():
    rng = np.random.default_rng(0)
    return BLUR @ (rng.random(SHAPE) < 0.06).astype(float) + 0.01 * rng.standard_normal(SHAPE)


def assert_encloses(result, least):
    assert result.status == "solved", result.message
    assert result.lower <= least * (1 + 1e-8) and least <= result.upper * (1 + 1e-8)
    assert result.gap <= 1e-4 * result.lower


def least_lengths(A, b, groups, *, sigma=None, weight=1.0):
    """The least weight * sum of |G x|, plus |A x - b|^2 / 2 or with |A x - b| <= sigma."""
    d, k = A.shape[1], len(groups)
    wide, unit = np.pad(A, ((0, 0), (0, k))), np.eye(d + k)
    G = [-np.vstack([unit[d + i], np.pad(g, ((0, 0), (0, k)))]) for i, g in enumerate(groups)]
    h, q = np.zeros(sum(map(len, G))), np.r_[np.zeros(d), np.full(k, weight)]
    if sigma is not None:
        G, h = [*G, np.vstack([0 * q, wide])], np.r_[h, sigma, b]
    cones, fits = [clarabel.SecondOrderConeT(len(block)) for block in G], sigma is None
    x = conic(fits * wide.T @ wide, q - fits * b @ wide, np.vstack(G), h, cones)[:d]
    lengths = sum(np.linalg.norm(g @ x) for g in groups)
    return weight * lengths + fits * np.sum((A @ x - b) ** 2) / 2


def least_lasso(b, weight, positive=False):
    model = Lasso(weight / N, fit_intercept=False, positive=positive, tol=1e-12, max_iter=10**5)
    x = model.fit(M, b.ravel()).coef_
    return np.sum((M @ x - b.ravel()) ** 2) / 2 + weight * np.abs(x).sum()


@pytest.mark.parametrize("low", [-np.inf, 0])
def test_a_sparse_image_from_data_in_its_own_shape(low):
    result = mg.minimize(BLUR, Squares(b := photograph()), L1(0.005, low=low))
    assert_encloses(result, least_lasso(b, 0.005, positive=low == 0))
    assert result.x.min() >= low and np.count_nonzero(result.x) < N / 2


@pytest.mark.parametrize("high", [0.8, np.inf])
def test_a_bounded_image(high):
    result = mg.minimize(BLUR, Squares(b := photograph()), Box(0, high))
    assert_encloses(result, lsq_linear(M, b.ravel(), (0, high), "bvls", tol=1e-14).cost)
    assert result.x.min() >= 0 and result.x.max() <= high


@pytest.mark.parametrize("seed", range(3))
def test_nonnegative_least_squares_on_a_tall_operator(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((300, 80)), rng.standard_normal(300)
    result = mg.minimize(pylops.MatrixMult(A), Squares(b), Box(0, np.inf), seed=seed)
    assert_encloses(result, lsq_linear(A, b, (0, np.inf), "bvls").cost)


def test_a_bound_on_the_residual_is_met():
    result = mg.minimize(BLUR, Ball(0.12, b := photograph().ravel()), L1())
    assert_encloses(result, least_lengths(M, b, np.eye(N)[:, None], sigma=0.12))
    assert np.linalg.norm(M @ result.x - b) <= 0.12


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_complex_tones_from_a_few_samples(sigma):
    rng, d = np.random.default_rng(1), 48
    seen = pylops.Restriction(d, np.sort(rng.permutation(d)[:20]), dtype=complex)
    A = seen @ pylops.signalprocessing.FFT(d).H
    samples = A @ np.r_[1, 1j, 0, 1 - 1j, np.zeros(d - 4)] + 0.005 * rng.standard_normal(20)
    b, C = np.r_[samples.real, samples.imag], A.todense()
    loss = Squares(b) if sigma is None else Ball(sigma, b)
    result = mg.minimize(mg.real_form(A), loss, GroupL1(np.tile(np.arange(d), 2), 0.02))
    real, pairs = np.block([[C.real, -C.imag], [C.imag, C.real]]), np.eye(2 * d).reshape(2, d, -1)
    assert_encloses(result, least_lengths(real, b, pairs.swapaxes(0, 1), sigma=sigma, weight=0.02))


@pytest.mark.parametrize("is_isotropic", [False, True])
def test_total_variation(is_isotropic):
    b, gradient = photograph().ravel(), pylops.Gradient(SHAPE, kind="forward")
    edges = GroupL1(np.tile(np.arange(N), 2), 0.02) if is_isotropic else L1(0.02)
    loss = Stack([(N, Squares(b)), (2 * N, edges)])
    result = mg.minimize(pylops.VStack([BLUR, gradient]), loss, Box(-2, 2), method="restarted-pdhg")
    D = gradient.todense()
    groups = D.reshape(2, N, N).swapaxes(0, 1) if is_isotropic else D[:, None]
    assert_encloses(result, least_lengths(M, b, groups, weight=0.02))


def test_several_weights_share_their_products():
    b, oracle, together, apart = photograph(), mg.as_oracle(BLUR, remember=True), 0, 0
    for weight in (0.05, 0.02, 0.01, 0.005):
        result = mg.minimize(oracle, Squares(b), L1(weight))
        assert_encloses(result, least_lasso(b, weight))
        together += result.counts.matvecs
        apart += mg.minimize(BLUR, Squares(b), L1(weight)).counts.matvecs
    assert together < 0.8 * apart


def tall_system():
    rng = np.random.default_rng(2)
    A = rng.standard_normal((24, 10)) / 5
    return pylops.MatrixMult(A), A[:, :3].sum(axis=1) + 0.02 * rng.standard_normal(24)


def test_free_entries_stall_with_the_best_answer():
    A, b = tall_system()
    result, least = mg.minimize(A, Squares(b), Box(-np.inf, np.inf)), lsq_linear(A.A, b).cost
    assert result.status == "stalled"
    assert result.lower <= least == pytest.approx(result.upper, rel=1e-4)
    assert_encloses(mg.minimize(A, Squares(b), Box(-100, 100)), least)


def test_a_bound_that_no_x_meets_is_not_solved():
    A, b = tall_system()
    result = mg.minimize(A, Ball(1e-3, b), L1())
    assert result.status == "stalled" and result.upper == np.inf


def test_the_manuals_table_for_those_who_move():
    (A, b), weights = tall_system(), np.linspace(0.5, 2, 10)
    pursuit = spgl1.spg_bpdn(A.A, b, 0.2, weights=weights, opt_tol=1e-9)
    D, exact = pylops.FirstDerivative(10, kind="forward"), {"atol": 1e-12, "btol": 1e-12}
    exact["tol"] = 1e-12  # at 0, PyLops 2.4 takes no step
    split = sparsity.splitbregman(A, b, [D], None, 100, 1, mu=2, epsRL1s=[0.4], **exact)
    smooth = leastsquares.regularized_inversion(A, b, [D], epsRs=[0.3], atol=1e-12, btol=1e-12)
    budget = spgl1.spg_lasso(A.A, b, 2.0, opt_tol=1e-9)
    for (theirs, *_), problem in [
        (sparsity.fista(A, b, eps=0.1, niter=300), (A, Squares(b), L1(0.05))),
        (basic.lsqr(A, b, damp=0.3, niter=30), (A, Squares(b), Squares(weight=0.09))),
        (pursuit, (A, Ball(0.2, b), L1(weights))),
        (split, (A, 2 * Squares(b), Composed(L1(0.4**2), D))),
        (smooth, (A, Squares(b), 0.3**2 * Composed(Squares(), D))),
        (budget, (A, Squares(b), pyproximal.L1Ball(10, 2.0))),
    ]:
        if (
            isinstance(ball := problem[2], pyproximal.L1Ball)
            and ball.prox(np.full(10, 0.1), 1)[0] > 0.11
        ):
            continue  # PyProximal 0.10 projects onto the sphere, which we rightly refuse
        assert mg.minimize(*problem, rtol=1e-6).x == pytest.approx(theirs, abs=2e-3)
