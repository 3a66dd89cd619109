"""What does the default cost on a black box: in products, in its own time, and in memory?"""

import itertools
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .datasets import games
from .drawing import bars, panels
from .leads import headline, read_out
from .measuring import BlackBox, costs, peak_megabytes
from .plain_solvers import Finished, lbfgsb
from .study import Row, Study

RIVALS: dict[str, Any] = {
    "restarted-fista": mg.methods.RestartedFista(0.15),  # its faster setting
    "dual-momentum": "dual-momentum",
    "mirror-prox": "mirror-prox",
}
ENTRANTS = ("auto", "l-bfgs-b", *RIVALS)
RTOL = 1e-2


def _default(A: Any) -> Row:
    rows = []
    for _ in range(4):  # the first call compiles
        result = mg.solve(box := BlackBox(A), rtol=RTOL)
        assert result.counts.matvecs == box.count
        rows.append(costs(result) | {"overhead": result.seconds / box.seconds - 1})
    peak = peak_megabytes(lambda: mg.solve(BlackBox(A), rtol=RTOL))
    return min(rows[1:], key=lambda row: row["seconds"]) | {
        "peak MB": peak,
        "margin": -result.upper,
    }


def _rival(A: Any, method: str, budget: int) -> Row:
    return costs(
        mg.solve(BlackBox(A), rtol=RTOL, method=RIVALS[method], row_norm=1, max_matvecs=budget)
    )


def _dual_lbfgsb(A: Any, budget: int) -> Row:
    """The least |A.T y|^2 / 2 - sum(y) over y >= 0. The gradient's products prove both bounds."""
    box, lower, upper = BlackBox(A), -np.inf, 0.0

    def dual(y: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal lower, upper
        scores = box.matvec(direction := box.rmatvec(y))
        if length := np.linalg.norm(direction):
            lower, upper = max(lower, -length / y.sum()), min(upper, -scores.min() / length)
        if upper - lower <= -RTOL * lower < np.inf or box.count >= budget:
            raise Finished
        return length**2 / 2 - y.sum(), scores - 1

    with suppress(Finished):
        lbfgsb(dual, np.full(A.shape[0], 1 / A.shape[0]), 0, np.inf)
    status = "solved" if upper - lower <= -RTOL * lower < np.inf else "matvec_limit"
    return {"status": status, "gap": upper - lower, "matvecs": box.count}


def run(study: Study) -> Figure:
    size, budget = study.pick((16, 100), (1024, 2000), (16_384, 5000))
    sensing = [(f"one-bit {s}", mg.instances.one_bit(size, sensor=s).A) for s in ("dct", "blur")]
    for case, A in itertools.chain(games(study), sensing):
        labels = {"case": case, "n": int(A.shape[0]), "d": int(A.shape[1]), "rtol": RTOL}
        runs = {"auto": partial(_default, A), "l-bfgs-b": partial(_dual_lbfgsb, A, budget)}
        study.enter(runs | {name: partial(_rival, A, name, budget) for name in RIVALS}, **labels)
        study.rows.append(labels | read_out(A.shape))
    ours = study.where(method="auto")
    figure, (products, time, memory) = panels(3, size=(4.6, 1.5 + 0.08 * len(study.rows)))
    bars(products, study.rows, "case", "matvecs", "products (hollow: not solved)")
    bars(time, ours, "case", "overhead", "own time / time in products")
    bars(memory, ours, "case", "peak MB", "peak memory, MB")
    print(figure.suptitle(headline(study.rows)).get_text())
    return figure
