"""A proximal step on the low-rank model, by semismooth Newton, at no cost in products."""

import math
from typing import NamedTuple

import numpy as np

from ...._compiled import norm
from ...._types import Array, Vector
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
    """The responses to guesses a of R @ x and b of L @ y, and how wrong those guesses are."""

    a: Vector
    b: Vector
    points: Pair
    pair: Pair
    wrong_a: Vector
    wrong_b: Vector
    error: float


def distance(first: Pair, second: Pair) -> float:
    return math.hypot(norm(first.x - second.x), norm(first.y - second.y))


class ProximalStep:
    """The saddle point of y . (L.T R x) + weight (|x - xc|^2 - |y - yc|^2) / 2."""

    def __init__(self, game: Game, model: LowRankModel, centre: Pair, weight: float) -> None:
        self._game, self._ledger, self._centre, self._weight = game, game.ledger, centre, weight
        self._L, self._R = model.terms(0), model.terms(1)

    def solve(self, start: Pair) -> Pair | None:
        """None if Newton's method fails, which a larger weight mends."""
        now = self._trial(
            self._ledger.apply(self._R, start.x), self._ledger.apply(self._L, start.y)
        )
        for _ in range(_MOST_STEPS):
            if now.error <= _ACCURACY * distance(now.pair, self._centre) + _ROUNDING:
                return now.pair
            self._game.oracle.check_time()
            if (move := self._direction(now)) is None:
                return None
            for step in 0.5 ** np.arange(_MOST_HALVINGS):
                trial = self._trial(now.a + step * move[0], now.b + step * move[1])
                if trial.error < now.error * (1 - 1e-4 * step):
                    break
            else:
                return None
            now = trial
        return None

    def _trial(self, a: Vector, b: Vector) -> _Trial:
        ledger, L, R, step = self._ledger, self._L, self._R, 1 / self._weight
        p = ledger.add(self._centre.x, -step, ledger.apply(R.T, b))
        q = ledger.add(self._centre.y, step, ledger.apply(L.T, a))
        x, y = self._game.columns.prox(p, step, ledger), self._game.rows.prox(q, step, ledger)
        wrong_a, wrong_b = a - ledger.apply(R, x), b - ledger.apply(L, y)
        error = math.hypot(
            ledger.norm(ledger.apply(L.T, wrong_a)), ledger.norm(ledger.apply(R.T, wrong_b))
        )
        return _Trial(a, b, Pair(q, p), Pair(y, x), wrong_a, wrong_b, error * step)

    def _direction(self, now: _Trial) -> tuple[Vector, Vector] | None:
        """Solve da + P db = -wrong_a and db - Q da = -wrong_b, for P = S.T S and Q = T.T T."""
        game, step = self._game, 1 / self._weight
        S = game.columns.tangent(now.points.x, now.pair.x, step, self._R.T) * step**0.5
        T = game.rows.tangent(now.points.y, now.pair.y, step, self._L.T) * step**0.5
        if len(S) <= len(T):
            return self._eliminate(S, T, now.wrong_a, now.wrong_b)
        swapped = self._eliminate(T, S, -now.wrong_b, now.wrong_a)
        return swapped and (swapped[1], -swapped[0])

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
