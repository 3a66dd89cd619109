"""Accelerated projected gradient on the dual, with backtracking and restarts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._compiled import kernel
from ..._types import Vector
from ...game import Candidate, Game
from ..preconditioning import preconditioned
from ..protocol import BaseMethod, Needs
from .smooth_loss import on_smooth_loss
from .spacing import Spacing


@kernel
def _reply(new: Vector, old: Vector, momentum: float) -> Vector:
    out = np.empty(new.size)
    for i in range(new.size):
        out[i] = momentum * (old[i] - new[i]) - new[i]
    return out


@kernel
def _ascended(y: Vector, old: Vector, momentum: float, step: float, scores: Vector) -> Vector:
    out = np.empty(y.size)
    for i in range(y.size):
        out[i] = y[i] + momentum * (y[i] - old[i]) + step * scores[i]
    return out


@kernel
def _correction(new: Vector, last: Vector, old: Vector, momentum: float) -> tuple[float, float]:
    """The squared distance of new from the extrapolation, and how far that opposed the move."""
    distance = overshoot = 0.0
    for i in range(new.size):
        back = last[i] + momentum * (last[i] - old[i]) - new[i]
        distance += back * back
        overshoot += back * (new[i] - last[i])
    return distance, overshoot


@dataclass(frozen=True)
class RestartedFista(BaseMethod):
    """FISTA (Beck and Teboulle, 2009), restarted as by O'Donoghue and Candes.

    On the unit ball it minimises |A.T y|^2 / 2; otherwise it takes any smooth loss. A step costs
    two products and each backtrack one more. The error falls like |A|^2 / t^2,
    in the spectral norm, and in practice linearly. Unlike the source, the step may grow again.

    Attributes:
        lookahead: The share of the momentum at which the gradient is taken: 1 is FISTA and 0 the
            heavy ball. Less allows longer steps, and so fewer products, but has no proved rate.
            It is used on the unit ball.
    """

    name: ClassVar[str] = "restarted-fista"
    needs: ClassVar[Needs] = Needs(
        costs=lambda problem: problem.is_on_unit_ball or problem.y_cost.dual.has_gradient
    )
    lookahead: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.lookahead <= 1:
            raise ValueError(f"lookahead must lie in [0, 1], not {self.lookahead}")

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return (
            self._on_dual(game) if game.y_cost.is_mixture else preconditioned(game, on_smooth_loss)
        )

    def _on_dual(self, game: Game) -> Iterator[Candidate]:
        ledger, (n, d) = game.ledger, game.shape
        y = y_old = game.start_y
        g = g_old = game.rmatvec(y)
        yield game.candidate(None, None, y, g)
        # Backtracking finds the true constant, so no product is spent on the row norm.
        known = game.oracle.traits.row_norm if game.row_set.groups == 1 else None
        lipschitz = (known or game.scale or 1.0) ** 2
        t, levels = 1.0, np.zeros(game.row_set.groups)
        spacing = Spacing(game)
        while lipschitz > 1e-30 * game.scale**2:
            t_new = (1 + math.sqrt(1 + 4 * t * t)) / 2
            momentum = (t - 1) / t_new
            ahead = self.lookahead * momentum
            # On a quadratic, steps are stable up to 2 (1 + momentum) / (1 + 2 ahead) / lipschitz.
            stretch = 1.0 if self.lookahead == 1 else 1.6 * (1 + momentum) / (1 + 2 * ahead)
            x = _reply(g, g_old, ahead)
            ledger.elementwise(d, 2)
            scores = game.matvec(x)
            while True:
                point = _ascended(y, y_old, momentum, stretch / lipschitz, scores)
                y_new = game.row_set.project(point, ledger, levels)
                g_new = game.rmatvec(y_new)
                if spacing.is_due():
                    yield game.candidate(x, scores, y_new, g_new)
                distance, overshoot = _correction(y_new, y, y_old, momentum)
                ledger.elementwise(n, 3)
                ledger.reduction(n + d, 2)
                if _correction(g_new, g, g_old, momentum)[0] <= lipschitz * (distance + 1e-30):
                    break
                lipschitz *= 2
            lipschitz, t = 0.95 * lipschitz, 1.0 if overshoot > 0 else t_new
            y_old, g_old, y, g = y, g, y_new, g_new
