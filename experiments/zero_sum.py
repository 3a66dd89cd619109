"""Zero-sum games: products beside first-order methods, and seconds beside an LP solver."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linprog

import matvec_games as mg

from .drawing import bars, panels
from .leads import headline, read_out
from .measuring import BlackBox, costs, timed
from .study import Row, Study

_ON_PRODUCTS = ("auto", "regret-matching", "restarted-pdhg")
_ON_TABLE = ("auto", "HiGHS", "restarted-pdhg")
ENTRANTS = (*_ON_PRODUCTS, *_ON_TABLE)
EPS = 1e-6
_PATIENCE = 20  # seconds


def tables(n: int) -> Iterator[tuple[str, np.ndarray]]:
    rng = np.random.default_rng(7)
    yield "uniform", rng.uniform(-1, 1, (n // 2, n // 2))
    rating, (P, Q) = rng.standard_normal(n), rng.standard_normal((2, n, 10))
    yield "tournament", np.tanh(rating[:, None] - rating + 0.3 * (P @ Q.T - Q @ P.T))
    hides, posts = rng.random((2, n, 2))
    yield "search", -np.exp(-np.square(hides[:, None] - posts).sum(axis=2) / 0.04)
    worth, at = rng.random((n, 1)), np.arange(n)
    yield "guarding", worth * (1 - np.exp(-np.abs(at[:, None] - at) / 3))
    yield (
        "stumps",
        np.sign(
            rng.standard_normal((n, 12)) @ rng.standard_normal((12, n)) + rng.standard_normal(n)
        ),
    )


def _on_products(A: np.ndarray, method: str, budget: int) -> Row:
    return costs(mg.solve_zero_sum(BlackBox(A), EPS, method=method, max_matvecs=budget))


def _stored(A: np.ndarray, method: str) -> Row:
    if method != "HiGHS":
        solve = partial(mg.solve_zero_sum, A, EPS, method=method, time_limit=_PATIENCE)
        solve(time_limit=3)  # compiles
        result, seconds = timed(solve, 3)
        return costs(result) | {"seconds": seconds}
    n, d = A.shape
    program = np.eye(d + 1)[d], np.c_[A, -np.ones(n)], np.zeros(n), [np.r_[np.ones(d), 0]], [1]
    bounds, options = [(0, None)] * d + [(None, None)], {"time_limit": _PATIENCE}
    runs = [
        timed(partial(linprog, *program, bounds, way, options=options))
        for way in ("highs-ds", "highs-ipm")
    ]
    found, seconds = min(runs, key=lambda run: run[1])
    return {"status": "solved" if found.success else "short", "seconds": seconds}


def run(study: Study) -> Figure:
    n, budget = study.pick((12, 100), (300, 5000), (1200, 20_000))
    for case, A in tables(n):
        labels = {"case": case, "on": "black box"}
        study.enter({m: partial(_on_products, A, m, budget) for m in _ON_PRODUCTS}, **labels)
        study.rows.append(labels | read_out(A.shape))
        study.enter({m: partial(_stored, A, m) for m in _ON_TABLE}, case=case, on="table")
    figure, axes = panels(2, size=(5, 3.6))
    bars(axes[0], study.where(on="black box"), "case", "matvecs", "products (hollow: not solved)")
    bars(axes[1], study.where(on="table"), "case", "seconds", "seconds on the stored table")
    print(figure.suptitle(headline(study.where(on="black box"))).get_text())
    return figure
