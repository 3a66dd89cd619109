"""What do the sketches buy? The same outer loop, with plain CG in the sketched solver's place."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg
from matvec_games.ball.theory import with_sketch
from matvec_games.study.claims.families import noisy_staircases
from matvec_games.study.figures import stacked

from .measuring import BlackBox
from .study import Study


def _staircase(level: int) -> tuple[Any, float]:
    game = mg.instances.staircase(level, d=4096, copies=8)
    return game.A, -(game.value or 0) / 4


def _spread_spectrum(level: int) -> tuple[Any, float]:
    """Column j has size 1 / j, so the Hessian has many large eigenvalues, and no two alike."""
    A = np.random.default_rng(0).standard_normal((400, 4096)) / np.arange(1, 4097)
    return BlackBox(A / np.linalg.norm(A, axis=1, keepdims=True)), 0.4 * level**-1.5


def _steep_noise(level: int) -> tuple[Any, float]:
    """A noisy staircase, whose column j occurs in proportion to 1 / j^2."""
    return noisy_staircases(level // 2, level // 2, 2048, decay=2)[0]


def run(study: Study) -> Figure:
    levels = study.pick([4, 6], [8, 16, 32, 64], [16, 32, 64, 128, 256])
    methods = {
        with_sketch(method.name, sketch): replace(method, sketch=sketch)
        for method in study.paper_methods().values()
        for sketch in ("full", "none", "adaptive")
    }
    figure, axes = stacked(3)
    families = {"staircase": _staircase, "spread spectrum": _spread_spectrum}
    families["steep noise"] = _steep_noise
    for ax, (family, build) in zip(axes, families.items(), strict=True):
        found = study.sweep(list(map(build, levels)), methods, seeds=1)
        study.keep(found.rows, family=family)
        found.plot(ax=ax)
        ax.set_title(family)
    return figure
