"""Table 1: on sparse games with n + d far above 1/eps, the theorems beat the earlier methods."""

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ...instances import planted_margin
from ...methods import METHODS, BallStochastic, Method
from ...run.result import Progress
from ..figures import draw_lines, stacked
from ..slope import Estimate, with_interval
from ..tables import Row
from . import theorems
from .plan import NO_SKETCH, THEOREM_METHODS, Claim, Finding, Plan

RIVALS = {n: METHODS[n] for n in ("mirror-prox", "variance-reduced", "sublinear-perceptron")}
RIVALS["ball-stochastic"] = BallStochastic(samples=4)  # the setting that has its source's rate
_COUNTERS = ("work", "depth")
_PATIENCE = 20  # times the theorems' cost, after which even the first rivals are stopped
_METHOD = (
    "The games are square, with a planted margin of 2 eps. A ratio is the better theorem's cost "
    "over the best of the four rivals'. A rival stops once it has passed the best before it in "
    "both work and depth. The verdicts take three draws of the largest game, with three entries a "
    "row. The small games have up to 100 entries a row. They and the staircases lie outside the "
    "claim, and a ratio above 1 says that the theorems lose there. On staircases, which are "
    "matrix-free, the only rival is mirror prox."
)


def _least(rows: list[Row], labels: Iterable[str], counter: str) -> float:
    """A stopped run counts as if it had finished there."""
    labels = set(labels)
    ended = (row for row in rows if row["method"] in labels and row["status"] != "stalled")
    return float(min((row[counter] for row in ended), default=math.inf))


def _race(plan: Plan, A: Any, eps: float, rivals: Mapping[str, Method]) -> list[Row]:
    rows = plan.sweep([(A, eps)], THEOREM_METHODS | NO_SKETCH, seeds=1).rows
    most = [_PATIENCE * max(row[counter] for row in rows) for counter in _COUNTERS]

    def has_lost(now: Progress) -> bool:
        return now.work > most[0] and now.depth > most[1]

    entrants = list(rivals.items())
    for first in range(0, len(entrants), 2):  # in pairs, which two jobs can share
        pair = dict(entrants[first : first + 2])
        rows += plan.sweep([(A, eps)], pair, seeds=1, callback=has_lost).rows
        most = [_least(rows, rivals, counter) for counter in _COUNTERS]
    return rows


def _below_one(name: str, ratios: list[float]) -> Claim:
    """That the ratios' geometric mean is below 1."""
    predicted = f"ratio < 1, on {len(ratios)} games"
    if len(ratios) < 2 or not all(0 < ratio < math.inf for ratio in ratios):
        return Claim(name, predicted, None)
    logs = np.log(ratios)
    mean = with_interval(logs.mean(), logs.std(ddof=1) / math.sqrt(logs.size), logs.size - 1)
    return Claim(name, predicted, Estimate(*map(math.exp, mean)), most=1)


def _on_staircases(plan: Plan) -> list[list[Row]]:
    ladder = theorems.games(plan)
    rows = plan.sweep(ladder, THEOREM_METHODS | {"mirror-prox": "mirror-prox"}, seeds=1).rows
    return [[row for row in rows if row["game"] == game] for game in range(len(ladder))]


def check(plan: Plan, rivals: Mapping[str, Method] = RIVALS) -> Finding:
    sizes = plan.pick([60, 120], [1000, 4000, 16_000], [1000, 7000, 50_000])
    inverses = plan.pick([10, 20], [125, 500, 2000], [125, 500, 2000, 8000])
    rows: list[Row] = []

    @cache
    def race(n: int, each: int, inverse: int, draw: int) -> list[Row]:
        A = planted_margin(n, n, 2 / inverse, density=each / n, seed=draw).A
        runs = _race(plan, A, 1 / inverse, rivals)
        rows.extend(row | {"game": draw, "n": n, "nnz": A.nnz} for row in runs)
        return runs

    def ratio(runs: list[Row], counter: str, ours: Iterable[str] = THEOREM_METHODS) -> float:
        solved = [row for row in runs if row["status"] == "solved"]
        return _least(solved, ours, counter) / _least(runs, {*rivals, "mirror-prox"}, counter)

    figure, axes = stacked(len(_COUNTERS))
    for ax, counter in zip(axes, _COUNTERS, strict=True):
        lines = {
            f"n = d = {n:,}": [(x, [ratio(race(n, 3, x, 0), counter)]) for x in inverses]
            for n in sizes
        }
        draw_lines(ax, lines, guides={f"equal {counter}": (0, 1)})
        ax.set(xlabel="1 / eps", ylabel=f"better theorem's {counter} / best rival's")

    large = [race(sizes[-1], 3, inverses[-1], draw) for draw in range(plan.pick(2, 3, 3))]
    cells = itertools.product(*plan.pick(([3], [10, 20]), *[([3, 15, 100], [30, 100, 300])] * 2))
    outside = {
        "small games": [race(sizes[0], each, inverse, 0) for each, inverse in cells],
        "staircases": _on_staircases(plan),
    }
    claims = []
    for counter in _COUNTERS:
        controls = [
            _below_one(name, [ratio(runs, counter) for runs in games])
            for name, games in outside.items()
        ]
        controls += [_below_one("no sketch", [ratio(runs, counter, NO_SKETCH) for runs in large])]
        claim = _below_one(f"Table 1: least {counter}", [ratio(runs, counter) for runs in large])
        claims.append(claim._replace(controls=tuple(controls)))
    return Finding(_METHOD, rows, claims, {"table1": figure})
