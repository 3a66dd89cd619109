"""Counters, reference solvers and games that owe nothing to the package."""

import os
from pathlib import Path

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import nnls
from sklearn.datasets import load_digits

ROOT = Path(__file__).resolve().parent.parent
SAMPLES = ROOT / "tests" / "samples"

ON_PRODUCTS = [
    "subspace",
    "read-out",
    "ball-fmm",
    "ball-svrg",
    "mirror-prox",
    "dual-extrapolation",
    "smoothing",
    "mirror-descent",
    "dual-momentum",
    "restarted-fista",
    "restarted-pdhg",
    "low-rank-prox",
    "regret-matching",
]
ON_ROWS = ["coordinate", "sublinear-perceptron", "variance-reduced", "ball-stochastic"]
ALL_METHODS = ["auto", *ON_PRODUCTS, *ON_ROWS]


class Box:
    """A black box that counts for itself. `fault(count, answer)` may replace an answer."""

    def __init__(self, A, fault=None):
        self._A, self._fault, self.shape = A, fault, A.shape
        self.forward = self.adjoint = 0

    @property
    def count(self):
        return self.forward + self.adjoint

    def _answer(self, answer):
        return self._fault(self.count, answer) if self._fault else answer

    def matvec(self, x):
        self.forward += 1
        return self._answer(self._A @ x)

    def rmatvec(self, y):
        self.adjoint += 1
        return self._answer(self._A.T @ y)


class LendingBox(Box):
    def read_rows(self):
        return self._A

    def read_columns(self):
        return self._A.T


def box_for(method, A, fault=None):
    return (LendingBox if method in ON_ROWS else Box)(A, fault)


def separable(n=60, d=20, shift=0.3, seed=0):
    """Unit rows on one side of a plane."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, d)) / np.sqrt(d)
    A[:, 0] = -np.abs(A[:, 0]) - shift
    A = A @ np.linalg.qr(rng.standard_normal((d, d)))[0]
    return A / np.linalg.norm(A, axis=1, keepdims=True)


def digits(first=3, second=8):
    X, y = load_digits(return_X_y=True)
    keep = np.isin(y, (first, second))
    return X[keep], y[keep]


def digits_game(first=3, second=8):
    X, y = digits(first, second)
    return X / np.linalg.norm(X, axis=1, keepdims=True) * np.where(y == first, 1, -1)[:, None]


def value_of(A):
    """By SciPy's non-negative least squares."""
    A = A.toarray() if sp.issparse(A) else np.asarray(A, float)
    scale = np.abs(A).max() or 1.0
    target = np.append(np.zeros(A.shape[1]), 1)
    y = nnls(np.vstack([A.T / scale, np.ones(len(A))]), target, maxiter=100 * len(A) + 100)[0]
    return -np.linalg.norm(y @ A) / y.sum()


def conic(P, q, G, h, cones):
    """Clarabel's minimiser of z . P z / 2 + q . z with h - G z in the cones."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    P, G = sp.csc_matrix(np.triu(P)), sp.csc_matrix(G)
    return np.array(clarabel.DefaultSolver(P, q, G, h, cones, settings).solve().x)


def margin_of(X, positive, intercept, nu=None):
    """By a conic solver, as the least |X.T (signs * y)| over the (reduced) hulls."""
    n, signs = len(X), np.where(positive, 1.0, -1.0)
    rows = X * signs[:, None]
    sums = np.array([signs > 0, signs < 0], float) if intercept else np.ones((1, n))
    G = np.vstack([sums, -np.eye(n), np.eye(n)])
    h = np.r_[np.full(len(sums), 1 / len(sums)), np.zeros(n), np.full(n, 1 / (nu * n) if nu else 1)]
    cones = [clarabel.ZeroConeT(len(sums)), clarabel.NonnegativeConeT(2 * n)]
    cones.append(clarabel.SecondOrderConeT(1 + X.shape[1]))
    G = np.block([[G, np.zeros((len(G), 1))], [-np.eye(1, n + 1, n)], [rows.T, 0 * rows.T[:, :1]]])
    h = np.pad(h, (0, 1 + X.shape[1]))
    return conic(np.zeros((n + 1, n + 1)), np.eye(n + 1)[n], G, h, cones)[n]


def assert_proved(A, result, slack=1e-12):
    """The pair is feasible, and the bounds are the ones that it really gives."""
    slack *= abs(A).max() * np.sqrt(A.shape[1])
    assert np.linalg.norm(result.x) <= 1 + 1e-12
    assert result.y.min() >= 0
    assert result.y.sum() == pytest.approx(1, abs=1e-12)
    assert result.upper == pytest.approx((A @ result.x).max(), abs=slack, rel=0)
    assert result.lower == pytest.approx(-np.linalg.norm(A.T @ result.y), abs=slack, rel=0)


def published(name):
    """A file from the folder that MATVEC_GAMES_DATA names; without one the test is skipped."""
    path = Path(os.environ.get("MATVEC_GAMES_DATA", ROOT / "data")) / name
    if not path.exists():
        pytest.skip("needs MATVEC_GAMES_DATA")
    return path
