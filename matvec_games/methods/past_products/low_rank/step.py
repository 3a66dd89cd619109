"""A proximal step on the low-rank model, by semismooth Newton, at no cost in products."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._compiled import dot
from ...._types import Vector
from ....costs.base import Cost
from ....costs.jacobian import Jacobian
from ....rounding import FEW_ROUNDINGS
from .block import Block
from .direction import Directions
from .model import LowRankModel

_ACCURACY = 0.2  # of the step's length
_MOST_STEPS, _MOST_HALVINGS, _MOST_WIDENINGS = 25, 20, 4
_BOLD_STEPS, _BOLDNESS = 3, 10.0


class Pair(NamedTuple):
    y: Vector
    x: Vector

    def moved(self, step: float, move: "Pair") -> "Pair":
        return Pair(self.y + step * move.y, self.x + step * move.x)


class Trial(NamedTuple):
    """Each player's point before its prox and after it."""

    before: Pair
    pair: Pair
    products: Pair
    """The model's, of y and of x."""
    residual: Pair
    """`before`, less what the other player's point would make it."""
    error: float


class ProximalStep:
    """The saddle point of the model, plus |x - xc|^2 / (2 steps[1]) - |y - yc|^2 / (2 steps[0])."""

    def __init__(
        self, model: LowRankModel | Block, costs: list[Cost], centre: Pair,
        steps: tuple[float, float], directions: Directions, check_time: Callable[[], None],
    ) -> None:  # fmt: skip
        self._model, self._costs, self._centre, self.steps = model, costs, centre, steps
        self._directions, self._check_time = directions, check_time

    def _length(self, pair: Pair) -> float:
        return math.sqrt(dot(pair.y, pair.y) / self.steps[0] + dot(pair.x, pair.x) / self.steps[1])

    def distance(self, first: Pair, second: Pair) -> float:
        return self._length(first.moved(-1.0, second))

    def _responses(self, before: Pair) -> Pair:
        self._model.ledger.reduction(before.x.size + before.y.size, 4)
        (y_cost, x_cost), (sy, sx), unit = self._costs, self.steps, self._model.unit
        return Pair(y_cost.prox(before.y, sy / unit), x_cost.prox(before.x, sx / unit))

    def _trial(self, before: Pair, pair: Pair | None = None) -> Trial:
        pair, (sy, sx), centre = pair or self._responses(before), self.steps, self._centre
        products = Pair(self._model.times(0, pair.y), self._model.times(1, pair.x))
        residual = Pair(
            before.y - centre.y - sy * products.x, before.x - centre.x + sx * products.y
        )
        return Trial(before, pair, products, residual, self._length(residual))

    def solve_on(self, block: Block, before: Pair, pair: Pair) -> Trial | None:
        """On the entries in use, and again with any others that turn out to be wanted."""
        block.use(self._centre, is_new_step=True)
        block.use(pair)
        for _ in range(_MOST_WIDENINGS):
            if (costs := block.costs(self._costs)) is None:
                break
            centre, first = (Pair(*map(np.take, z, block.entries)) for z in (self._centre, before))
            inner = ProximalStep(
                block, costs, centre, self.steps, self._directions, self._check_time
            )
            if (found := inner.solve(first)) is None:
                return None
            pair = Pair(np.zeros(before.y.size), np.zeros(before.x.size))
            pair.y[block.entries[0]], pair.x[block.entries[1]] = found.pair
            whole = self._trial(before, pair)
            wanted = before.moved(-1.0, whole.residual)
            for side, entries in enumerate(block.entries):
                wanted[side][entries] = before[side][entries] = found.before[side]
            if block.use(self._responses(wanted)):
                return whole._replace(before=wanted)
        return self.solve(before)

    def solve(self, before: Pair) -> Trial | None:
        """None if Newton's method fails, which shorter steps mend."""
        now, floor = self._trial(before), FEW_ROUNDINGS * self._length(self._centre)
        errors: list[float] = []
        for _ in range(_MOST_STEPS):
            if now.error <= _ACCURACY * self.distance(now.pair, self._centre) + floor:
                return now
            self._check_time()
            errors.append(now.error)
            # Whole steps find the moving entries soonest, even where the error rises on the way.
            allowed = max(errors[-_BOLD_STEPS:]) * (_BOLDNESS if len(errors) <= _BOLD_STEPS else 1)
            jacobians = [self._jacobian(side, now) for side in (0, 1)]
            move = self._directions.find(self._model, jacobians, self.steps, *now.residual)
            if move is None:
                return None
            for halvings in range(_MOST_HALVINGS):
                trial = self._trial(now.before.moved(step := 0.5**halvings, Pair(*move)))
                if trial.error < allowed * (1 - 1e-4 * step):
                    break
            else:
                return None
            now = trial
        return None

    def seminorm(self, side: int, at: Trial, error: Vector) -> float:
        """How far an error in its scores would move this side's point, in `distance`'s measure."""
        return math.sqrt(
            self.steps[side] * max(dot(self._jacobian(side, at).times(error), error), 0)
        )

    def _jacobian(self, side: int, at: Trial) -> Jacobian:
        return self._costs[side].jacobian(at.before[side], self.steps[side] / self._model.unit)
