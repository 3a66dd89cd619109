"""On real data behind a black box, how fast does the gap fall, in products and seconds?"""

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
from matvec_games.plot import colour

from . import entrants
from .datasets import games
from .drawing import panels, plain
from .measuring import BlackBox
from .study import Row, Study

PEER = "PyProximal"
_RTOL, _MOST_PANELS = 1e-4, 4
_USUAL = ("reuters", "mnist-2v7", "arcene", "sonar")


def _ours(A: Any, name: str, seed: int, products: int, seconds: float) -> Row:
    solve = partial(mg.solve, rtol=_RTOL, method=entrants.METHODS[name], row_norm=1, seed=seed)
    solve(BlackBox(A), max_matvecs=30)  # compiles
    result = solve(BlackBox(A), max_matvecs=products, time_limit=seconds)
    return _curve([(now.matvecs, now.seconds, now.gap) for now in result.history])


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
    limits, cases = study.pick((60, 5), (3000, 3), (20_000, 10)), _chosen(study)
    figure, axes = panels(len(cases), 2, size=(max(3.6, 7 / len(cases)), 3.7))
    names = [name for name in entrants.METHODS if not entrants.reads_rows(name)]
    for column, (case, A) in enumerate(cases):
        for name in names:
            for seed in study.seeds[:3] if name in entrants.RANDOM else [0]:
                labels = {"case": case, **entrants.labels(name), "seed": seed}
                study.measure(partial(_ours, A, name, seed, *limits), **labels)
        study.measure(partial(_peer, A, *limits), case=case, method=PEER)
        for side, ax in enumerate(axes[column :: len(cases)]):
            for name in (*names, PEER):
                curves = [np.array(row["curve"]).T for row in study.where(case=case, method=name)]
                xs = curves[0][side]
                gaps = np.array([np.interp(xs, curve[side], curve[2]) for curve in curves])
                gaps, tint = np.where(gaps > 0, gaps, np.nan), colour(name)
                dashes = "--" if name == PEER else "-"
                ax.loglog(xs, np.median(gaps, 0), dashes, color=tint, label=plain(name))
                ax.fill_between(xs, gaps.min(0), gaps.max(0), color=tint, alpha=0.2, linewidth=0)
            ax.set(xlabel=("products", "seconds")[side], ylabel="" if column else "gap, as claimed")
            ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-8))
            ax.grid(alpha=0.3)
        axes[column].set_title(f"{plain(case)}, {A.shape[0]:,} x {A.shape[1]:,}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
