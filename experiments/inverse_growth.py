"""On a large image, does memory stay within `memory=`, and what does `cost="measure"` buy?"""

from functools import partial
from typing import Any

from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import bars, panels
from .inverse import RTOL
from .inverse_problems import Problem, stars
from .measuring import BlackBox, peak_megabytes
from .plain_solvers import restarted_fista
from .referee import Referee, spectral_norm
from .study import Row, Study

ENTRANTS = ("auto", "auto, small memory", "auto, measured cost", "restarted-fista")
_PIXELS_A_STAR = 400
_PATIENCE = 40  # seconds


def _default(problem: Problem, budget: int, method: Any = "auto", **declared: Any) -> Row:
    A, loss, penalty = problem
    solve = partial(mg.minimize, loss=loss, penalty=penalty, rtol=RTOL, method=method)
    solve(mg.as_oracle(BlackBox(A), **declared), max_matvecs=12)  # compiles
    oracle = mg.as_oracle(box := BlackBox(A), **declared)
    result = solve(oracle, max_matvecs=budget, time_limit=_PATIENCE)
    row = {"status": result.status.value, "matvecs": box.count, "seconds": result.seconds}
    bounds = {"lower": result.lower, "upper": result.upper}
    return row | bounds | {"seconds in products": box.seconds, "ran": result.method}


def _within(problem: Problem, budget: int, memory: int) -> Row:
    """Tracing memory slows small images only, and those are cheap to time again without it."""
    solve, row = partial(_default, problem, budget, mg.methods.Auto(memory=memory)), {}
    _default(problem, 12)  # compiles, which tracing would count
    peak = peak_megabytes(lambda: row.update(solve()))
    row = solve() if row["seconds"] < _PATIENCE / 4 else row
    return row | {"peak MB": peak, "allowed MB": memory / 1e6}


def _fista(problem: Problem, budget: int) -> Row:
    """It is given the spectral norm and its proof for nothing."""
    size = spectral_norm(problem.A)
    return Referee(problem, RTOL, budget).watch(lambda A: restarted_fista(A, *problem[1:], size))


def run(study: Study) -> Figure:
    large, budget, memory = study.pick((38, 30, 10**5), (160, 2000, 10**7), (512, 2000, 10**8))
    for side in (round(large / 10**0.5), large):
        problem, pixels = stars(side, side**2 // _PIXELS_A_STAR), side**2
        runs = (
            partial(_within, problem, budget, mg.methods.Auto().memory),
            partial(_within, problem, budget, memory),
            partial(_default, problem, budget, cost="measure"),
            partial(_fista, problem, budget),
        )
        study.enter(dict(zip(ENTRANTS, runs, strict=True)), case=f"{side} x {side}", pixels=pixels)
    units = {"matvecs": "products (hollow: not solved)", "seconds": "seconds", "peak MB": "peak MB"}
    figure, axes = panels(3, size=(4.6, 3.2))
    for ax, (value, unit) in zip(axes, units.items(), strict=True):
        measured = [row for row in study.rows if value in row]
        bars(ax, measured, "case", value, unit)
        for method in ENTRANTS:
            rows = [row for row in measured if row["method"] == method]
            # A run that was cut short has shown its memory, but not its time.
            if len(rows) == 2 and (value == "peak MB" or rows[1]["status"] == "solved"):
                rows[1][f"growth of {value}"] = rows[1][value] / rows[0][value]
    return figure
