"""How do the two theorems' work and depth grow with 1/eps, and which stages spend them?"""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import band, panels
from .measuring import costs
from .study import Row, Study

COUNTERS = ("matvecs", "work", "depth")
STAGES = ("sketching", "gradients", "outer", "inner", "core", "certificate", "iterations")


def _solve(steps: int, core: str, seed: int) -> Row:
    game = mg.instances.staircase(steps, d=4096, copies=16)
    eps = -(game.value or 0) / 4
    result = mg.solve(game.A, eps, method=mg.BallAcceleration(core), row_norm=1, seed=seed)
    n, d = game.A.shape
    bounds, stages = mg.leading_terms(n, d, 0, eps, core)._asdict(), result.counts.stages
    row = {"1/eps": 1 / eps, **costs(result)} | {f"{c} bound": bounds[c] for c in COUNTERS}
    return row | {f"{c} in {s}": getattr(stages.get(s), c, 0) for c in COUNTERS for s in STAGES}


def run(study: Study) -> Figure:
    levels = study.pick([4, 8], [8, 16, 32, 64], [16, 32, 64, 128, 256])
    figure, axes = panels(3, 2, size=(4.4, 3.8))
    for place, core in enumerate(("fmm", "svrg")):
        name = f"ball-{core}"
        for steps in levels:
            for seed in study.seeds:
                study.measure(
                    partial(_solve, steps, core, seed), method=name, steps=steps, seed=seed
                )
        rows = study.where(method=name)
        for counter, growth, shares in zip(COUNTERS, axes[:3], axes[3:], strict=True):
            band(growth, rows, "1/eps", counter, name, slope=True)
            line = {"color": growth.lines[-1].get_color(), "linestyle": ":", "marker": ""}
            band(growth, rows, "1/eps", f"{counter} bound", "its leading term", slope=True, **line)
            growth.set(xlabel="1 / eps", ylabel=counter)
            growth.legend(title="fitted slopes", fontsize=8)
            spent = np.array([rows[-1][f"{counter} in {stage}"] for stage in STAGES], float)
            heights = np.arange(len(STAGES)) + 0.4 * place - 0.2
            shares.barh(heights, 100 * spent / spent.sum(), 0.4, color=line["color"], label=name)
            shares.set_yticks(range(len(STAGES)), [*STAGES[:-1], "ball steps"])
            shares.set(xlabel=f"% of {counter} at the least eps", ylim=(len(STAGES) - 0.5, -0.5))
            shares.legend(fontsize=8)
    return figure
