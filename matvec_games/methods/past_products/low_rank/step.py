"""A proximal step on the low-rank model, by semismooth Newton, at no cost in products."""

import math
from typing import NamedTuple

import numpy as np

from ...._compiled import norm
from ...._types import Array, Vector
from ....costs.base import Cost
from ....costs.jacobian import Jacobian
from ....game import Game
from ....linalg.triangular import cholesky, cholesky_solve
from .model import LowRankModel

_ACCURACY = 0.03  # of the step's length
_MOST_STEPS, _MOST_HALVINGS = 25, 20
_ROUNDING = 1e-15


class Pair(NamedTuple):
    y: Vector
    x: Vector


class _Trial(NamedTuple):
    """The responses to guesses of each point's weights on the terms, and how wrong those are."""

    guesses: Pair
    points: Pair
    pair: Pair
    wrong: Pair
    error: float


class ProximalStep:
    """The saddle point of the model, plus |x - xc|^2 / (2 steps[1]) - |y - yc|^2 / (2 steps[0])."""

    def __init__(
        self, game: Game, model: LowRankModel, costs: list[Cost], centre: Pair,
        steps: tuple[float, float],
    ) -> None:  # fmt: skip
        self._game, self._ledger, self._model = game, game.ledger, model
        self._costs, self._centre, self._steps = costs, centre, steps

    def distance(self, first: Pair, second: Pair) -> float:
        parts = zip(first, second, self._steps, strict=True)
        return math.hypot(*(norm(a - b) / step**0.5 for a, b, step in parts))

    def _pushes(self, weights: Pair) -> Pair:
        """How these weights on the terms move each player's point before its prox."""
        (sy, sx), model = self._steps, self._model
        return Pair(sy * model.combined(0, weights.x), -sx * model.combined(1, weights.y))

    def solve(self, start: Pair) -> Pair | None:
        """None if Newton's method fails, which shorter steps mend."""
        guesses = Pair(*(self._model.along(side, start[side]) for side in (0, 1)))
        now = self._trial(guesses, _moved(self._centre, 1.0, self._pushes(guesses)))
        floor = _ROUNDING * self.distance(self._centre, Pair(0 * start.y, 0 * start.x))
        for _ in range(_MOST_STEPS):
            if now.error <= _ACCURACY * self.distance(now.pair, self._centre) + floor:
                self._points = now.points
                return now.pair
            self._game.oracle.check_time()
            if (move := self._direction(now)) is None:
                return None
            push = self._pushes(move)
            for step in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = self._trial(_moved(now.guesses, step, move), _moved(now.points, step, push))
                if trial.error < now.error * (1 - 1e-4 * step):
                    break
            else:
                return None
            now = trial
        return None

    def _trial(self, guesses: Pair, points: Pair) -> _Trial:
        model = self._model
        pair = Pair(*(self._costs[k].prox(points[k], self._steps[k] / model.unit) for k in (0, 1)))
        self._ledger.reduction(sum(self._game.shape), 4)
        wrong = Pair(*(guesses[side] - model.along(side, pair[side]) for side in (0, 1)))
        pushes = self._pushes(wrong)
        error = math.hypot(*(norm(pushes[k]) / self._steps[k] ** 0.5 for k in (0, 1)))
        return _Trial(guesses, points, pair, wrong, error)

    def felt(self, side: int, miss: Vector) -> float:
        """How far an error in its scores would move this side's point, in `distance`'s measure."""
        response = self._jacobian(side, self._points[side]).times(miss)
        return math.sqrt(self._steps[side] * max(float(response @ miss), 0.0))

    def freedom(self, side: int) -> int:
        """The entries of this side's point that are free to move."""
        return int(self._jacobian(side, self._points[side]).moving()[0].size)

    def _jacobian(self, side: int, point: Vector) -> Jacobian:
        return self._costs[side].jacobian(point, self._steps[side] / self._model.unit)

    def _direction(self, now: _Trial) -> Pair | None:
        """Solve da + P db = -wrong.x and db - Q da = -wrong.y, for P = S.T S and Q = T.T T."""
        T, S = (self._root(side, now.points[side]) for side in (0, 1))
        if len(S) <= len(T):
            found = self._eliminate(S, T, now.wrong.x, now.wrong.y)
            return found and Pair(found[1], found[0])
        found = self._eliminate(T, S, -now.wrong.y, now.wrong.x)
        return found and Pair(-found[0], found[1])

    def _root(self, side: int, point: Vector) -> Array:
        entries, jacobian = self._jacobian(side, point).moving()
        return jacobian.root(self._model.on(side, entries)).T * self._steps[side] ** 0.5

    def _eliminate(
        self, S: Array, T: Array, wrong_a: Vector, wrong_b: Vector
    ) -> tuple[Vector, Vector] | None:
        """In the smaller of two spaces: the model's rank, or the support that S lives on."""
        ledger, rank = self._ledger, S.shape[1]
        right = S.T @ (S @ wrong_b) - wrong_a
        if len(S) > rank:
            da = np.linalg.solve(np.eye(rank) + (S.T @ S) @ (T.T @ T), right)
            ledger.product((S.size + T.size) * rank // 2 + rank**3, len(T))
            ledger.factorisation(rank, times=2)
        else:
            B = T @ S.T
            system = B.T @ B
            system.flat[:: len(S) + 1] += 1
            ledger.product(B.size * (rank + len(S) // 2), len(T))
            ledger.factorisation(len(S))
            if (factor := cholesky(system)) is None:
                return None
            da = right - S.T @ cholesky_solve(factor, B.T @ (T @ right))
        ledger.product(4 * (S.size + T.size), len(T))
        return da, T.T @ (T @ da) - wrong_b


def _moved(pair: Pair, step: float, move: Pair) -> Pair:
    return Pair(pair.y + step * move.y, pair.x + step * move.x)
