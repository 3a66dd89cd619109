"""On real data behind a black box, how does the gap fall under a relative tolerance?"""

import time
from functools import partial
from typing import Any

import numpy as np
import pylops
import pyproximal
from matplotlib.figure import Figure
from pyproximal.optimization.primaldual import PrimalDual
from scipy.sparse.linalg import aslinearoperator, svds

import matvec_games as mg
from matvec_games.ball.theory import with_sketch
from matvec_games.study.figures import label_beside, plain, stacked, styles

from . import entrants
from .datasets import games
from .measuring import BlackBox
from .study import Row, Study

PEER = "PyProximal"
_RTOL, _MOST_PANELS = 1e-4, 2
_USUAL = ("reuters", "arcene")
_METHODS = ("ball-fmm", "ball-svrg", "ball-fmm, adaptive", "mirror-prox", "subspace")
_THEOREMS = {
    "ball-fmm": "Theorem 1.2",
    "ball-svrg": "Theorem 1.3",
    "ball-fmm, adaptive": "ball-fmm",
}


def _ours(A: Any, name: str, products: int, seconds: float) -> Row:
    solve = partial(mg.solve, rtol=_RTOL, method=entrants.METHODS[name], row_norm=1)
    solve(BlackBox(A), max_matvecs=30)  # compiles
    result = solve(BlackBox(A), max_matvecs=products, time_limit=seconds)
    points = [(now.matvecs, now.seconds, now.gap) for now in result.history]
    return _curve(points) | {"sketch": result.sketch}


def _peer(A: Any, products: int, seconds: float) -> Row:
    """The spectral norm is given to it, and its certificates cost neither products nor time."""
    box, (n, d) = BlackBox(A), A.shape
    operator = pylops.FunctionOperator(box.matvec, box.rmatvec, n, d)
    step = 0.99 / svds(aslinearoperator(A), 1, return_singular_vectors=False, random_state=0)[0]
    ball, simplex = (
        pyproximal.EuclideanBall(0, 1),
        pyproximal.Simplex(n, 1, maxiter=200, xtol=1e-13),
    )
    x, y, spent, lower, upper, points = np.zeros(d), np.full(n, 1 / n), 0.0, -np.inf, 0.0, []
    while box.count < products and spent < seconds and upper - lower >= _RTOL * -lower:
        start, steps = time.perf_counter(), max(5, box.count // 10)
        x, y = PrimalDual(ball, simplex.H, operator, x, step, step, y0=y, niter=steps, returny=True)
        spent += time.perf_counter() - start
        weights = np.maximum(y, 0) / np.maximum(y, 0).sum()
        lower = max(lower, -float(np.linalg.norm(A.T @ weights)))
        upper = min(upper, float((A @ x).max() / (np.linalg.norm(x) or 1)))
        points.append((box.count, spent, upper - lower))
    return _curve(points)


def _curve(points: list[tuple[int, float, float]]) -> Row:
    kept = np.unique(np.geomspace(1, len(points), 80).round().astype(int)) - 1
    last = dict(zip(("matvecs", "seconds", "gap"), points[-1], strict=True))
    return last | {"curve": [list(points[i]) for i in kept]}


def _chosen(study: Study) -> list[tuple[str, Any]]:
    """The usual cases first, and then the smallest."""
    order = sorted(games(study), key=lambda game: (game[0] not in _USUAL, game[1].size))
    return order[:_MOST_PANELS]


def run(study: Study) -> Figure:
    limits, cases = study.pick((60, 5), (2000, 10), (5000, 120)), _chosen(study)
    figure, axes = stacked(len(cases))
    for ax, (case, A) in zip(axes, cases, strict=True):
        for name in study.methods(_METHODS, unless=entrants.reads_rows):
            study.measure(partial(_ours, A, name, *limits), case=case, **entrants.labels(name))
        study.measure(partial(_peer, A, *limits), case=case, method=PEER)
        rows = study.where(case=case)
        for row, style in zip(rows, styles(row["method"] for row in rows), strict=True):
            products, _, gaps = (
                np.array([point for point in row["curve"] if point[2] > 0]).reshape(-1, 3).T
            )
            name = str(row["method"])
            label = with_sketch(_THEOREMS.get(name, name), row.get("sketch"))
            ax.loglog(products, gaps, label=plain(label), markevery=0.15, **style)
        ax.set(xlabel="products", ylabel="gap, as claimed")
        ax.set_title(f"{plain(case)}, {A.shape[0]:,} x {A.shape[1]:,}")
        ax.grid(alpha=0.25)
        label_beside(ax, list(ax.lines))
    return figure
