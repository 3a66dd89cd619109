"""On raw black boxes, how does the default compare with reading A out, and with Gram products?"""

import itertools
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .datasets import raw_games
from .drawing import bars, panels
from .measuring import BlackBox, costs
from .study import Row, Study

_SECONDS = 60


def _solve(A: Any, method: str) -> Row:
    mg.solve(BlackBox(A), max_matvecs=20)  # compiles
    if method == "read-out":  # its products are known, and their time is measured on a few
        mg.solve(box := BlackBox(A), method="subspace", max_matvecs=20)
        side, stored = int(min(A.shape)), mg.solve(A, time_limit=_SECONDS)
        return costs(stored) | {
            "matvecs": side,
            "seconds": side * box.seconds / box.count + stored.seconds,
        }
    if method == "Gram products":
        gram = mg.GramOracle(lambda q: A @ (A.T @ q), shape=(A.shape[0],) * 2)
        return costs(mg.solve(gram, time_limit=_SECONDS))
    result = mg.solve(BlackBox(A), time_limit=_SECONDS)
    return costs(result) | {"ran": result.method, "margin": -result.upper}


def run(study: Study) -> Figure:
    n, rng = study.pick(20, 300, 1000), np.random.default_rng(0)
    made = {
        f"lengths over {spread:g}": rng.standard_normal((n, 2 * n)) * spread ** rng.random((n, 1))
        for spread in (1, 1e2, 1e4)
    }
    for case, A in itertools.chain(raw_games(study), made.items()):
        for method in ("auto", "read-out", "Gram products"):
            study.measure(
                partial(_solve, A, method),
                case=case,
                n=int(A.shape[0]),
                d=int(A.shape[1]),
                method=method,
            )
    figure, axes = panels(2, size=(5, 1.5 + 0.12 * len(study.rows)))
    bars(axes[0], study.rows, "case", "matvecs", "products (hollow: not solved)")
    bars(axes[1], study.rows, "case", "seconds", "seconds")
    return figure
