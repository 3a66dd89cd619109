"""What do the sketches buy? The same outer loop, with plain CG in the sketched solver's place."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import band, panels
from .measuring import BlackBox, costs
from .study import Row, Study

_STYLES = {"full": ("#1f77b4", "-"), "none": ("#7f7f7f", "--"), "adaptive": ("#d62728", ":")}


def _staircase(level: int) -> tuple[Any, float]:
    game = mg.instances.staircase(level, d=4096, copies=8)
    return game.A, -(game.value or 0) / 4


def _spread_spectrum(level: int) -> tuple[Any, float]:
    """Column j has size 1 / j, so the Hessian has many large eigenvalues, and no two alike."""
    A = np.random.default_rng(0).standard_normal((400, 4096)) / np.arange(1, 4097)
    return A / np.linalg.norm(A, axis=1, keepdims=True), 0.4 * level**-1.5


def _solve(A: Any, eps: float, sketch: str, seed: int) -> Row:
    method = mg.BallAcceleration(sketch=sketch)
    result = mg.solve(BlackBox(A), eps, method=method, row_norm=1, seed=seed)
    return costs(result) | {
        "a call": result.counts.matvecs / max(result.counts.events.get("ball-oracle calls", 0), 1)
    }


def run(study: Study) -> Figure:
    levels = study.pick([4, 6], [8, 16, 32, 64], [16, 32, 64, 128, 256])
    figure, axes = panels(2)
    for ax, (family, build) in zip(
        axes, {"staircase": _staircase, "spread spectrum": _spread_spectrum}.items(), strict=True
    ):
        for sketch, (tint, dashes) in _STYLES.items():
            for A, eps in map(build, levels):
                labels = {"family": family, "sketch": sketch, "1/eps": 1 / eps}
                study.measure(partial(_solve, A, eps, sketch, 0), **labels)
            rows = study.where(family=family, sketch=sketch)
            band(
                ax,
                rows,
                "1/eps",
                "matvecs",
                f'sketch="{sketch}"',
                slope=True,
                color=tint,
                ls=dashes,
            )
        ax.set(title=family, xlabel="1 / eps", ylabel="products")
        ax.legend(title="fitted slopes")
    return figure
