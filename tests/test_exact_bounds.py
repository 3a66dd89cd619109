"""Our bounds are never better than what the returned points prove in rational arithmetic.

MATVEC_GAMES_TRIALS sets the number of seeds for each problem.
"""

import itertools
import os
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games.classify.soft_margin import fit_planes
from tests.exact import INF, exact, length, with_truth

TRIALS = int(os.environ.get("MATVEC_GAMES_TRIALS", 24))
FORMS = ("stored", "black box", "sparse", "float32", "noisy", "blocks", "stored float32", "Gram")
ENDINGS = {
    "usual": {},
    "tight": {"rtol": 1e-13, "max_matvecs": 60},
    "few products": {"max_matvecs": 7},
    "no time": {"time_limit": 1e-9},
    "stopped": {"callback": lambda progress: progress.matvecs > 3},
}


class Trial:
    """A matrix, the form in which a solver gets it, and the settings of the run."""

    costs = None

    def __init__(self, seed, takes_gram):
        self.rng = rng = np.random.default_rng(seed)
        self.form = FORMS[seed % (len(FORMS) - (not takes_gram))]
        self.n, self.d = shape = int(rng.integers(4, 9)), int(rng.integers(1, 7))
        self.scale = 2.0 ** rng.choice([0, 0, 0, -30, -7, 9, 30])
        self.offset = rng.choice([0, 0, 0, 0, 1e3, 1e6 if self.form == "Gram" else 1e12])
        self.ending = rng.choice([*ENDINGS, "usual", "usual"])
        self.is_warm = rng.random() < 0.25
        X = rng.standard_normal(shape) * (rng.random(shape) < 0.8)
        X = (np.round(8 * X) if self.form == "Gram" or seed % 3 == 0 else X) + self.offset
        self.X = (X.astype(np.float32) if "32" in self.form else X).astype(float) * self.scale
        self.signs = rng.permutation(np.resize([1.0, -1.0], self.n))
        self.is_mild = self.ending == "usual" and self.scale == 1 and not self.offset
        self.is_mild &= self.form not in ("float32", "noisy")

    def __repr__(self):
        names = "form", "n", "d", "scale", "offset", "ending", "is_warm", "costs"
        return ", ".join(f"{name}={getattr(self, name)}" for name in names)

    def oracle(self):
        X, rng, noise = self.X, self.rng, 1e-6 * self.scale
        if self.form == "Gram":  # of small integers, so K is exact
            K = X @ X.T
            return mg.GramOracle(K) if self.n % 2 else mg.GramOracle(K.__matmul__, shape=K.shape)
        stored = {"stored": X, "sparse": sp.csr_array(X), "stored float32": X.astype(np.float32)}
        if self.form in stored:
            return stored[self.form]

        def matrix():
            if self.form != "noisy":
                return X.astype(np.float32 if self.form == "float32" else float)
            moves = rng.standard_normal(X.shape)
            return X + 0.99 * noise * moves / np.linalg.norm(moves, axis=1, keepdims=True)

        products = (
            lambda x: (M := matrix()) @ x.astype(M.dtype),
            lambda y: (M := matrix()).T @ y.astype(M.dtype),
        )
        declared = {"noisy": {"noise": noise}, "blocks": {"block": 2}}.get(self.form, {})
        return mg.as_oracle(products, shape=X.shape, **declared)

    def options(self, planes=1):
        sizes = self.n if self.form == "Gram" else self.d, self.n
        start = [self.rng.standard_normal(planes * size) for size in sizes]
        options = {"max_matvecs": 300, "warm_start": start if self.is_warm else None}
        steps = itertools.count()  # once A has been read out, no budget ends a slow run
        return options | {"callback": lambda _: next(steps) > 300} | ENDINGS[self.ending]

    def coordinates(self, x):
        return exact(self.X).T @ exact(x) if self.form == "Gram" else exact(x)


def mixture(y, groups, cap=INF):
    """y, with equal sums in each group that add up to 1, and under the cap."""
    y, mass = exact(y), Fraction(1, len(groups))
    for rows in groups:
        y[rows] = np.minimum(y[rows] * mass / sum(y[rows]), cap)
        if missing := mass - sum(y[rows]):
            y[rows] += missing * (cap - y[rows]) / sum(cap - y[rows])
    return y


def best_mixture(scores, mass, cap):
    worth = 0
    for score in sorted(scores, reverse=True):
        worth, mass = worth + score * min(mass, cap), mass - min(mass, cap)
    return worth


def on_ball(trial, result, signs, groups, cap=INF):
    A, x = exact(trial.X * signs[:, None]), trial.coordinates(result.x)
    scores = A @ x / max(length(x), 1)
    upper = sum(best_mixture(scores[rows], Fraction(1, len(groups)), cap) for rows in groups)
    yield result, result.lower, -length(A.T @ mixture(result.y, groups, cap)), upper, result.upper


def ball_game(trial):
    result = mg.solve(trial.oracle(), **trial.options())
    return on_ball(trial, result, np.ones(trial.n), [slice(None)])


def hard_margin(trial):
    signs, has_intercept, nu = trial.signs, trial.rng.random() < 0.7, [None, 0.7][trial.d % 2]
    plane = mg.max_margin(
        trial.oracle(), signs, fit_intercept=has_intercept, nu=nu, **trial.options()
    )
    groups = [signs > 0, signs < 0] if has_intercept else [slice(None)]
    cap = 1 / (Fraction(nu) * trial.n) if nu else INF
    yield from on_ball(trial, plane.result, -signs, groups, cap)
    if not nu:  # the intercept that was returned has the margin too
        scores = exact(trial.X) @ trial.coordinates(plane.w) + Fraction(plane.intercept)
        assert min(exact(signs) * scores) >= plane.margin, trial


def zero_sum(trial):
    result, A = mg.solve_zero_sum(trial.oracle(), **trial.options()), exact(trial.X)
    x, y = (mixture(z, [slice(None)]) for z in (result.x, result.y))
    yield result, result.lower, min(A.T @ y), max(A @ x), result.upper


def soft_margins(trial):
    rng, X = trial.rng, exact(trial.X)
    loss, name = [("hinge", "Hinge"), ("squared_hinge", "SquaredHinge")][rng.integers(2)]
    signs, has_intercept = trial.signs[None], rng.random() < 0.6
    if trial.form != "Gram" and rng.random() < 0.4:
        signs = np.where(np.arange(trial.n) % 3 == np.arange(3)[:, None], 1.0, -1.0)
    weights = np.r_[1, 0.3, 2, rng.choice([0, 0.1, 1, 7], trial.n - 3)]
    weights[[signs[0].argmax(), signs[0].argmin()]] = 1
    C = float(rng.choice([0.03, 1, 30]) / rng.choice([1, trial.scale**2]))
    samples, options = mg.as_oracle(trial.oracle()), trial.options(len(signs))
    fit = fit_planes(samples, signs, C, weights, loss, has_intercept, **options)
    for k, y in enumerate(exact(fit.result.y).reshape(signs.shape)):
        _, value, conjugate = with_truth(name, signs[k], C * weights)
        w, classes = trial.coordinates(fit.coef[k]), (signs[k] > 0, signs[k] < 0)
        least = min(sum(y[rows]) for rows in classes)
        for rows in classes * has_intercept:
            y[rows] *= least / (sum(y[rows]) or Fraction(1))
        y *= -exact(signs[k])
        lower = -conjugate(y) - (X.T @ y) @ (X.T @ y) / 2
        upper = w @ w / 2 + value(X @ w + Fraction(fit.intercept[k]))
        yield fit.result, fit.objective_bound[k], lower, upper, fit.objective[k]


def two_costs(trial):
    rng, A, scale = trial.rng, exact(trial.X), trial.scale
    b = rng.standard_normal(trial.n)
    losses = [
        ("Squares", b, rng.choice([0.3, 1])),
        ("Squares", b, rng.random(trial.n)),
        ("Huber", b, 0.3),
        ("L1", 0.7, b),
        ("Logistic", trial.signs, 3),
        ("Hinge", trial.signs, 0.3),
        ("Max",),
        ("Ball", 0.3, trial.X @ rng.standard_normal(trial.d) / scale + b / 20),
    ]
    penalties = [
        ("Squares", 0, 0.3 * scale**2),
        ("Ball", 0.7 / scale),
        ("L1", 0.3 * scale),
        ("GroupL1", np.arange(trial.d) // 2, 0.3 * scale),
        ("Box", -0.3 / scale, 1.1 / scale),
        ("Simplex",),
    ]
    loss = losses[rng.integers(len(losses))]
    count = 1 if loss[0] == "Max" else 2 if trial.form == "Gram" else len(penalties)
    penalty = penalties[rng.integers(count)]
    trial.costs = loss[0], penalty[0]
    trial.is_mild &= loss[0] != "Ball" or penalty[0] in ("Squares", "L1", "GroupL1")
    (ours, value, conjugate), (our_penalty, paid, reply) = with_truth(*loss), with_truth(*penalty)
    result = mg.minimize(trial.oracle(), ours, our_penalty, **trial.options())
    x = mixture(result.x, [slice(None)]) if penalty[0] == "Simplex" else trial.coordinates(result.x)
    y = mixture(result.y, [slice(None)]) if loss[0] == "Max" else exact(result.y)
    lower, upper = -conjugate(y) - reply(-A.T @ y), value(A @ x) + paid(x)
    if result.converged and result.status != "solved" and lower < result.lower:
        # This y proves the restricted gap, so the value is taken from the stored matrix.
        lower = mg.minimize(trial.X, ours, our_penalty, rtol=1e-9).upper
    yield result, result.lower, lower, upper, result.upper


@pytest.mark.parametrize("problem", [ball_game, hard_margin, zero_sum, soft_margins, two_costs])
@pytest.mark.parametrize("seed", range(TRIALS))
def test_bounds_are_true_and_not_timid(problem, seed):
    trial = Trial(seed + 1000 * len(problem.__name__), takes_gram=problem is not zero_sum)
    for result, our_lower, lower, upper, our_upper in problem(trial):
        assert float(our_lower) <= lower, f"{trial}: {our_lower} > {float(lower)}"
        assert upper <= float(our_upper), f"{trial}: {our_upper} < {float(upper)}"
        if trial.is_mild:
            assert result.status == "solved", trial
            assert our_upper - our_lower <= 1.01 * (upper - lower) + 1e-5 * (abs(upper) + 1), trial
