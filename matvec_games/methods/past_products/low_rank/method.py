"""Proximal steps on a low-rank model of A, made of the products already paid for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._compiled import norm
from ...._types import Vector
from ...._validation import require_integer
from ....game import Candidate, Feature, Game
from ...protocol import MARGINS, BaseMethod, Needs
from .model import LowRankModel
from .step import Pair, ProximalStep, distance

_LEAST_RANK, _MOST_RANK = 16, 1024
_FIRST_WEIGHT = 0.3  # of the first products' size
_TRUSTING, _DOUBTING, _RETREATING = 0.5, 1.1, 1.5  # factors on the weight
_LEEWAY = 2.0  # the model is trusted if its miss is within this many times the weighted move
_LIGHTEST, _HEAVIEST = 1e-9, 1e12  # weights, beside the first products' size
_SYMMETRIC = 1e-9  # of the products' size: a smaller difference is taken for rounding


@dataclass(frozen=True)
class LowRankProx(BaseMethod):
    """Take a proximal step on a low-rank model of A, then ask for the products at that point.

    If the model foretold them, the centre moves there; if not, the model has learnt. It runs on
    the simplex and on the ball, and is deterministic unless the oracle takes blocks. It is our own
    reconstruction from the paper's outline of its deterministic predecessor. It is not that
    published algorithm and has no theorem; its measured rate is eps^(-2/3).

    If the first products show a symmetric game, A.T = -A up to a constant, it asks on one side
    only. The certificate still uses both, and undoes that guess if it was wrong.

    Attributes:
        memory: Bytes for the model, at 12 (n + d) for each product that it keeps.
        rank: The most products that it keeps, and at least 16. The default is 1024.
    """

    name: ClassVar[str] = "low-rank-prox"
    needs: ClassVar[Needs] = Needs(MARGINS | {Feature.zero_sum})
    memory: int = 1 << 29
    rank: int | None = None

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)
        require_integer("rank", self.rank, _LEAST_RANK)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        room = min(self.rank or _MOST_RANK, self.memory // (12 * sum(game.shape)))
        return _Run(game, max(room, _LEAST_RANK)).steps()


class _Run:
    def __init__(self, game: Game, capacity: int, may_mirror: bool = True) -> None:
        self._may_mirror = may_mirror
        self._game, self._model = game, LowRankModel(game, capacity)
        self._is_zero_sum = Feature.zero_sum in game.problem.features
        self._width = max(1, min(game.oracle.traits.block, capacity // 8))
        self._centre = self._pair = Pair(game.start_y, game.start_x)
        self._weight, self._is_symmetric = 1.0, False
        self._is_refuted = False
        """Whether some v . (A v) was not 0, as symmetry would have it."""

    def steps(self) -> Iterator[Candidate]:
        game, model = self._game, self._model
        yield from self._begin()
        while self._propose():
            (y, x), centre = self._pair, self._centre
            misses = [self._ask(1, x)]
            if self._is_symmetric:
                y, misses = x, misses * 2
            else:
                yield game.candidate(x, model.restored(model.times(1, x)))
                if not self._propose():
                    return
                misses.append(self._ask(0, y := self._pair.y))
            claim = game.candidate(
                x, model.restored(model.times(1, x)), y, model.restored(model.times(0, y))
            )
            yield claim
            if self._is_symmetric and (self._is_refuted or game.lower < claim.lower):
                game.start_from_best()
                yield from _Run(game, model.capacity, may_mirror=False).steps()
                return
            self._pair = Pair(y, x) if self._is_symmetric else self._pair
            if math.hypot(*misses) <= _LEEWAY * self._weight * distance(self._pair, centre):
                self._centre, self._weight = self._pair, max(_TRUSTING * self._weight, _LIGHTEST)
            else:
                self._weight *= _DOUBTING

    def _begin(self) -> Iterator[Candidate]:
        """The first products set the model's units and the first weight."""
        game, model, (y, x) = self._game, self._model, self._pair
        scores, gradient = game.ledger.independently(
            lambda: game.matvec(x), lambda: game.rmatvec(y)
        )
        yield game.candidate(x, scores, y, gradient)
        offset = float(y @ scores) * self._is_zero_sum
        pull = (
            norm(gradient - gradient.mean()) / norm(x)
            if self._is_zero_sum
            else norm(gradient) / norm(y)
        )
        model.offset, model.unit = offset, max(norm(scores - scores.mean()) / norm(y), pull) or 1.0
        for side, point, product in ((1, x, scores), (0, y, gradient)):
            if length := norm(point):
                model.add(side, point / length, (product - offset) / (model.unit * length))
        self._weight = _FIRST_WEIGHT
        if self._is_zero_sum and self._may_mirror and np.array_equal(x, y):
            mismatch = norm(scores + gradient - 2 * offset)
            self._is_symmetric = (
                mismatch <= _SYMMETRIC * norm(scores - offset) and not game.oracle.noise
            )

    def _propose(self) -> bool:
        while self._weight < _HEAVIEST:
            step = ProximalStep(self._game, self._model, self._centre, self._weight)
            if (pair := step.solve(self._pair)) is not None:
                self._pair = pair
                return True
            self._weight *= _RETREATING
        return False

    def _ask(self, side: int, point: Vector) -> float:
        """Learn a point's product. Returns the model's miss, as the other side feels it."""
        game, model = self._game, self._model
        foretold = model.times(side, point)
        pairs = model.learn(side, self._pieces(side, point))
        if self._is_symmetric:
            model.mirror(side, pairs)
            rounding = _SYMMETRIC + game.sizes.payoff_rounding * point.size / model.unit
            self._is_refuted |= any(
                abs(v @ image) > rounding * (1 + norm(image)) for v, image in pairs
            )
        miss, other = model.times(side, point) - foretold, self._pair[1 - side]
        domain = game.rows if side else game.columns
        return norm(domain.tangent(other, other, 0.0, miss[:, None]).ravel())

    def _pieces(self, side: int, point: Vector) -> list[Vector]:
        """For a block: the point as the centre, and random parts of the move from there."""
        if self._width == 1:
            return [point]
        centre = self._centre[side]
        move, part = point - centre, self._game.rng.permutation(point.size)
        part[np.argsort(part + point.size * (move == 0))] = np.arange(point.size) % self._width
        pieces = [move * (part == k) for k in range(self._width)]
        return [centre + pieces[0], *pieces[1:]]
