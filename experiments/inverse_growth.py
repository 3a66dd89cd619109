"""On a large image, does memory stay within `memory=`, and what does a cheap `cost=` buy?"""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import bars, panels
from .inverse import RTOL
from .inverse_problems import Problem, stars
from .measuring import BlackBox, peak_megabytes
from .plain_solvers import restarted_fista
from .referee import Referee, spectral_norm
from .study import Row, Study

ENTRANTS = ("auto", "auto, small memory", "auto, cheap cost", "restarted-fista")
_PIXELS_A_STAR = 400
_PATIENCE = 40  # seconds


def _default(problem: Problem, budget: int, method: mg.methods.Auto, **declared: Any) -> Row:
    """Tracing costs little beside arithmetic on whole images, so one run gives time and memory."""
    A, loss, penalty = problem
    solve = partial(mg.minimize, loss=loss, penalty=penalty, rtol=RTOL, method=method)
    solve(mg.as_oracle(A, **declared), max_matvecs=12)  # compiles
    oracle, found = mg.as_oracle(box := BlackBox(A), **declared), []
    peak = peak_megabytes(
        lambda: found.append(solve(oracle, max_matvecs=budget, time_limit=_PATIENCE))
    )
    (result,) = found
    row = {"status": result.status.value, "matvecs": box.count, "seconds": result.seconds}
    row |= {"seconds in products": box.seconds, "ran": result.method}
    return row | {"peak MB": peak, "allowed MB": method.memory / 1e6}


def _fista(problem: Problem, budget: int) -> Row:
    """It is given the spectral norm and its proof for nothing, and is traced like the others."""
    size, row = spectral_norm(problem.A), {}
    rival = partial(restarted_fista, loss=problem.loss, penalty=problem.penalty, spectral_norm=size)
    peak = peak_megabytes(lambda: row.update(Referee(problem, RTOL, budget).watch(rival)))
    return row | {"peak MB": peak}


def run(study: Study) -> Figure:
    large, budget, memory = study.pick((38, 30, 10**5), (160, 1000, 10**7), (512, 2000, 10**8))
    for side in (round(large / 10**0.5), large):
        problem, pixels = stars(side, side**2 // _PIXELS_A_STAR), side**2
        ours, usual = partial(_default, problem, budget), mg.methods.Auto()
        runs = (
            partial(ours, usual),
            partial(ours, mg.methods.Auto(memory=memory)),
            partial(ours, usual, cost=3 * pixels * np.log2(pixels)),  # a convolution's three FFTs
            partial(_fista, problem, budget),
        )
        study.enter(dict(zip(ENTRANTS, runs, strict=True)), case=f"{side} x {side}", pixels=pixels)
    units = {"matvecs": "products (hollow: not solved)", "seconds": "seconds", "peak MB": "peak MB"}
    figure, axes = panels(3, size=(4.6, 3.2))
    for ax, (value, unit) in zip(axes, units.items(), strict=True):
        bars(ax, study.rows, "case", value, unit)
        for method in ENTRANTS:
            if len(rows := study.where(method=method)) == 2:
                rows[1][f"growth of {value}"] = rows[1][value] / rows[0][value]
    return figure
