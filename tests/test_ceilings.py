"""Ceilings on what each engine, and each hand-over of `auto`, may spend on a generated problem.

A ceiling is 10 to 20% above the measured count. Products are capped on a black box. Work is capped
where seconds are the aim: on stored rows, on kernels, on products that are declared cheap, and
where a model would save a few products for far more arithmetic.
"""

import numpy as np
import pytest
import scipy.sparse as sp

import matvec_games as mg
from matvec_games import costs
from matvec_games.costs import L1, Ball, Squares, Stack
from tests.referee import Box, separable


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def decaying(n, d, power=1.0):
    """Singular values that fall as k ** -power."""
    k = min(n, d)
    left, right = np.linalg.qr(normal(n, k, seed=1))[0], np.linalg.qr(normal(d, k, seed=2))[0]
    return left * np.arange(1.0, k + 1) ** -power @ right.T


def blur(size, width=2.0):
    offsets = np.arange(-6, 7)
    weights = np.exp(-((offsets / width) ** 2) / 2)
    return sp.diags(list(weights / weights.sum()), offsets, (size, size), format="csr")


def with_long_rows(A):
    return sp.csr_matrix(sp.diags(1 + 1e4 * (np.arange(A.shape[0]) % 50 == 0)) @ A)


def measured(A, nonzeros, noise=0.01):
    x, rng = np.zeros(A.shape[1]), np.random.default_rng(3)
    x[rng.permutation(x.size)[:nonzeros]] = 1 + rng.random(nonzeros)
    b = A @ x
    return b + noise * b.std() * normal(b.size, seed=4)


def lasso(A, nonzeros, share, wrap=Box, **options):
    b = measured(A, nonzeros)
    return mg.minimize(wrap(A), Squares(b), L1(share * np.abs(A.T @ b).max()), **options)


def robust_fit(A, wrap=Box, **options):
    return mg.minimize(wrap(A), L1(1, measured(A, 10)), L1(0.05), rtol=1e-3, **options)


def total_variation(side, weight):
    image = np.zeros((side, side))
    image[side // 4 : -side // 4, side // 3 :] = 1
    step, same = sp.eye(side - 1, side, 1) - sp.eye(side - 1, side), sp.eye(side)
    smear, edges = sp.kron(*[blur(side, 1.0)] * 2), [sp.kron(step, same), sp.kron(same, step)]
    b = smear @ image.ravel() + 0.05 * normal(side**2)
    loss = Stack([(b.size, Squares(b)), (2 * side * (side - 1), L1(weight))])
    return mg.minimize(Box(sp.vstack([smear, *edges], "csr")), loss, costs.Box(0, 1), rtol=1e-3)


def labelled(n, d, classes=2, noise=0.3):
    X = normal(n, d) * np.arange(1.0, d + 1) ** -0.7
    return X, (X @ normal(d, classes, seed=1) + noise * normal(n, classes, seed=2)).argmax(axis=1)


def words(n, d, classes=2):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(n), 20), (d * rng.random(20 * n) ** 2).astype(int)
    X = sp.csr_matrix((np.full(20 * n, 0.2), places), (n, d))
    return X, (X @ normal(d, classes, seed=1)).argmax(axis=1)


def soft(data, wrap=Box, **options):
    return mg.SoftMarginClassifier(**options).fit(wrap(data[0]), data[1])


def stored(A):
    return A


def cheap(A):
    return mg.as_oracle(Box(A), cost=A.nnz)


def priced(A):
    return mg.as_oracle(Box(A), cost=201 * sum(A.shape))


def in_blocks(A):
    return mg.as_oracle((A.__matmul__, A.T.__matmul__), shape=A.shape, block=8)


def on_kernel(n, unit=1.0, classes=2, **settings):
    X, labels = labelled(n, 6, classes)
    return soft((unit * X, labels), stored, loss="hinge", **settings)


def bounded_residual(A):
    b = measured(A, 10)
    return mg.minimize(Box(A), Ball(0.02 * np.linalg.norm(b), b), L1())


def outcome(run):
    if isinstance(run, mg.SoftMarginClassifier):
        return run.status_, run.counts_
    result = getattr(run, "result", run)
    return result.status, result.counts


ON_PRODUCTS = {
    "the game": (lambda: mg.solve(Box(separable(600, 300, 0.05))), 112),
    "the game, in little memory": (
        lambda: mg.solve(Box(separable(600, 300, 0.05)), method=mg.Subspace(directions=24)),
        136,
    ),
    "a capped margin": (
        lambda: mg.max_margin(Box((d := labelled(500, 300))[0]), d[1], nu=0.3, fit_intercept=True),
        93,
    ),
    "a lasso": (lambda: lasso(decaying(300, 600, 0.5), 15, 0.02), 62),
    "a lasso, in little memory": (
        lambda: lasso(decaying(300, 600, 0.5), 15, 0.02, method=mg.Subspace(directions=8)),
        104,
    ),
    "a bound on the residual": (lambda: bounded_residual(decaying(300, 600, 0.5)), 37),
    "a hinge": (lambda: soft(labelled(500, 300), loss="hinge"), 56),
    "a logistic loss": (lambda: soft(labelled(500, 300), loss="logistic"), 25),
    "four classes in one span": (lambda: soft(labelled(500, 300, 4)), 109),
    "a zero-sum game": (lambda: mg.solve_zero_sum(Box(normal(500, 500)), 0.01), 105),
    "no isotropic cost": (lambda: robust_fit(decaying(300, 300)), 106),
    "FISTA": (lambda: lasso(blur(300), 15, 0.02, method="restarted-fista"), 1064),
    "PDHG": (lambda: robust_fit(normal(60, 40) / 8, method="restarted-pdhg"), 1700),
    "total variation leaves the model": (lambda: total_variation(36, 0.02), 865),
    "a small matrix is read out": (lambda: mg.solve(Box(separable(400, 30, 0.01))), 41),
    "no margin is read out": (lambda: mg.solve(Box(normal(330, 150) / np.arange(1, 151))), 201),
    "a table of full rank is read out": (lambda: mg.solve_zero_sum(Box(normal(120, 120))), 184),
}

IN_BLOCKS = {
    "the game": (lambda: mg.solve(in_blocks(separable(900, 600, 0.05))), 60),
    "a lasso": (lambda: lasso(normal(700, 900), 15, 0.02, in_blocks), 17),
    "a zero-sum game": (lambda: mg.solve_zero_sum(in_blocks(normal(800, 800)), 0.01), 68),
}

BY_WORK = {
    "a stored table's first-order turn is short": (
        lambda: mg.solve_zero_sum(normal(400, 400), 1e-6),
        5e8,
    ),
    "total variation leaves the model": (lambda: total_variation(36, 0.02), 9e8),
    "cheap products skip the model": (lambda: lasso(blur(2000, 1.0), 200, 0.02, cheap), 1.4e7),
    "cheap products, with no smooth loss": (lambda: robust_fit(blur(400, 0.7), cheap), 5.5e6),
    "slow first-order steps give way": (
        lambda: lasso(with_long_rows(blur(250, 1.0)), 10, 1e-9, cheap),
        7.5e8,
    ),
    "products of a declared price": (lambda: lasso(normal(400, 3000), 80, 0.01, priced), 3.5e9),
    "a margin with few columns": (lambda: mg.solve(separable(2000, 50, 0.02)), 1.1e7),
    "a margin on text": (lambda: mg.max_margin(*words(1500, 3000)), 2.9e6),
    "slow sweeps on a margin give way": (
        lambda: mg.max_margin(*labelled(500, 1100), fit_intercept=True),
        1.9e8,
    ),
    "a margin on unequal columns": (
        lambda: mg.solve(separable(300, 20, 0.05) * np.logspace(-4, 4, 20)),
        4.1e6,
    ),
    "a soft margin with few columns": (lambda: soft(labelled(2000, 30, 3), stored), 5.4e6),
    "a soft margin on text": (lambda: soft(words(1500, 3000, 3), stored, loss="hinge"), 4.8e6),
    "a logistic loss on text": (lambda: soft(words(1500, 3000), stored, loss="logistic"), 7.1e5),
    "slow sweeps give way": (lambda: soft(labelled(1500, 600), stored, C=100), 9.9e8),
    "a stored table": (lambda: mg.solve_zero_sum(decaying(400, 400)), 1.3e9),
    "a small kernel": (lambda: on_kernel(150, classes=3, kernel="rbf"), 1.2e6),
    "a kernel in working sets": (lambda: on_kernel(1500, kernel="rbf"), 1.5e8),
    "slow working sets give way": (lambda: on_kernel(600, 30, kernel="poly", gamma=1.0), 2.6e8),
}


@pytest.mark.parametrize(
    ("counter", "run", "ceiling"),
    [
        pytest.param(counter, *case, id=f"{counter}: {name}")
        for counter, cases in [("matvecs", ON_PRODUCTS), ("rounds", IN_BLOCKS), ("work", BY_WORK)]
        for name, case in cases.items()
    ],
)
def test_a_run_stays_under_its_ceiling(counter, run, ceiling):
    status, counts = outcome(run())
    assert status == "solved"
    assert getattr(counts, counter) <= ceiling
