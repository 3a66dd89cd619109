"""Table 1: on sparse games, the theorems need less work than the earlier methods."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...ball.theory import THEOREMS, leading_terms
from ...instances import planted_margin
from ...methods import METHODS, BallStochastic, Method
from ..figures import draw_lines, stacked
from ..slope import Estimate, with_interval
from ..tables import Row
from .plan import THEOREM_METHODS, Claim, Finding, Plan

RIVALS = {n: METHODS[n] for n in ("mirror-prox", "sublinear-perceptron", "variance-reduced")}
RIVALS["ball-stochastic"] = BallStochastic(samples=4)  # the setting that has its source's rate
_PATIENCE = 4  # times the theorems' work, after which a rival has lost and is stopped
_METHOD = (
    "The games are square, with a planted margin of 2 eps. The ratio is the better theorem's work "
    "over the best rival's. The verdict takes its geometric mean over the games that Table 1, read "
    f"without constants or logarithms, gives to a theorem. A rival stops at {_PATIENCE} times the "
    "theorem's work."
)


def _predicted_ratio(A: Any, eps: float) -> float:
    (n, d), nnz = A.shape, A.nnz + sum(A.shape)
    earlier = (
        nnz / eps,
        (n + d) / eps**2,
        nnz + math.sqrt(nnz * (n + d)) / eps,
        n * d + n * (d / eps) ** (2 / 3) + d / eps**2,
    )
    return min(leading_terms(n, d, A.nnz, eps, core).work for core in THEOREMS) / min(earlier)


def _least_work(rows: list[Row], unsolved: float) -> float:
    works: dict[str, list[float]] = {}
    for row in rows:
        work = row["work"] if row["status"] == "solved" else unsolved
        works.setdefault(row["method"], []).append(work)
    return min(float(np.median(seeds)) for seeds in works.values())


def _measured_ratio(
    plan: Plan, A: Any, eps: float, rivals: Mapping[str, Method]
) -> tuple[float, list[Row]]:
    ours = plan.sweep([(A, eps)], THEOREM_METHODS).rows
    work = _least_work(ours, math.inf)
    most = _PATIENCE * max(row["work"] for row in ours) if math.isinf(work) else _PATIENCE * work
    theirs = plan.sweep([(A, eps)], rivals, callback=lambda now: now.work > most).rows
    return work / _least_work(theirs, most), ours + theirs


def _geometric_mean(ratios: list[float]) -> Estimate | None:
    if len(ratios) < 2 or math.inf in ratios:
        return None
    logs = np.log(ratios)
    error = logs.std(ddof=1) / math.sqrt(logs.size)
    return Estimate(*map(math.exp, with_interval(logs.mean(), error, logs.size - 1)))


def check(plan: Plan, rivals: Mapping[str, Method] = RIVALS) -> Finding:
    size = plan.pick(60, 1000, 1000)
    accuracies = plan.pick([0.1, 0.05], [0.03, 0.01, 0.003], [0.03, 0.01, 0.003, 0.001])
    densities = plan.pick([2], [3, 15, 100], [3, 15, 100, 1000])
    rows, promised = [], []
    lines: dict[str, list[Any]] = defaultdict(list)
    for each, eps in itertools.product(densities, accuracies):
        A = planted_margin(size, size, 2 * eps, density=each / size).A
        expected, (measured, runs) = _predicted_ratio(A, eps), _measured_ratio(plan, A, eps, rivals)
        cell = {"n": size, "nnz": A.nnz, "predicted ratio": expected, "measured ratio": measured}
        rows += [row | cell for row in runs]
        promised += [measured] if expected < 1 else []
        lines[f"{each:,} entries a row"].append((1 / eps, [measured]))
        if each == densities[0]:
            lines[f"Table 1, for {each} entries a row"].append((1 / eps, [expected]))
    figure, (ax,) = stacked(1)
    draw_lines(ax, lines, guides={"equal work": (0, 1)})
    ax.set(xlabel="1 / eps", ylabel="better theorem's work / best rival's")
    predicted = f"work / best rival's < 1, on {len(promised)} games"
    claim = Claim("Table 1: least work if sparse", predicted, _geometric_mean(promised), most=1)
    return Finding(_METHOD, rows, [claim], {"table1": figure})
