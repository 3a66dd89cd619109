"""Proximal steps on a low-rank model of A, made of the products already paid for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._compiled import norm
from ...._types import Vector
from ...._validation import require_integer
from ....game import Candidate, Game
from ...preconditioning import preconditioned
from ...protocol import BaseMethod, Needs, any_costs
from ...scaling import step_ratio
from ..span import block_width
from ..splitting import parts_of
from .block import Block
from .direction import Directions
from .model import LowRankModel
from .step import Pair, ProximalStep, Trial

_LEAST_RANK, _MOST_RANK = 16, 1024
_FIRST_WEIGHT = 0.3  # of the first products' size
_TRUSTING, _DOUBTING, _RETREATING = 0.6, 1.1, 1.5  # factors on the weight
_LEEWAY = 2.0  # the model is trusted if its error is within this many times the weighted move
_LIGHTEST, _HEAVIEST = 1e-9, 1e12  # weights, beside the first products' size
_REBALANCING = 0.2  # the weight of the last move in the balance between the two steps
_PURE_AT = 80  # products, beside which one more is little
_SYMMETRIC = 1e-9  # of the products' size: a smaller difference is taken for rounding


@dataclass(frozen=True)
class LowRankProx(BaseMethod):
    """Take a proximal step on a low-rank model of A, then ask for the products at that point.

    If the model predicted them, the centre moves there; if not, the model learns. It takes any
    pair of costs, and is deterministic. It is our own
    reconstruction from the paper's outline of its deterministic predecessor. It is not that
    published algorithm and has no theorem; its measured rate is eps^(-2/3).

    If the first products show a symmetric game, A.T = -A up to a constant, it asks on one side
    only. The certificate still uses both, and undoes that guess if it was wrong.

    Attributes:
        memory: Bytes for the model, at 12 (n + d) for each product that it keeps.
        rank: The most products that it keeps, and at least 16. The default is 1024.
    """

    name: ClassVar[str] = "low-rank-prox"
    needs: ClassVar[Needs] = Needs(costs=any_costs)
    memory: int = 1 << 29
    rank: int | None = None

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)
        require_integer("rank", self.rank, _LEAST_RANK)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        room = min(self.rank or _MOST_RANK, self.memory // (12 * sum(game.shape)))
        return preconditioned(game, lambda view: _Run(view, max(room, _LEAST_RANK)).steps())


class _Run:
    def __init__(self, game: Game, capacity: int, may_mirror: bool = True) -> None:
        self._game, self._model, self._may_mirror = game, LowRankModel(game, capacity), may_mirror
        self._centre = self._pair = Pair(game.start_y, game.start_x)
        self._costs = [game.y_cost, game.x_cost]
        self._weight, self._is_symmetric, self._width = _FIRST_WEIGHT, False, 1
        self._block, self._directions = Block(self._model), Directions()
        self._normals = Pair(0 * game.start_y, 0 * game.start_x)
        self._found: Trial
        self._has_seen_payoffs = not game.problem.is_between_mixtures
        self._balance = 1.0
        """x's step over y's, under a root. It stays 1 where both players' sets are of size 1."""
        self._has_units = game.problem.is_unnormalised
        self._is_refuted = False
        """Whether some v . (A v) was not 0, as symmetry would have it."""

    def steps(self) -> Iterator[Candidate]:
        game = self._game
        yield from self._begin()
        while step := self._propose():
            if not self._has_seen_payoffs and self._model.rank >= _PURE_AT:
                self._see_payoffs()
                continue
            (y, x), centre = self._pair, self._centre
            if self._is_symmetric:
                scores, misses = self._ask(step, 1, x)
                y, gradient, misses = x, 2 * self._model.offset - scores, math.hypot(misses, misses)
            elif game.oracle.traits.is_concurrent:
                scores, gradient, misses = self._ask_both(step)
            else:  # y's point gains from what x's product has taught
                scores, misses = self._ask(step, 1, x)
                yield game.candidate(x, scores, None, None)
                if not (step := self._propose()):
                    return
                gradient, missed = self._ask(step, 0, y := self._pair.y)
                misses = math.hypot(misses, missed)
            yield (claim := game.candidate(x, scores, y, gradient))
            if self._is_symmetric and (self._is_refuted or game.lower < claim.lower):
                game.start_from_best()
                yield from _Run(game, self._model.capacity, may_mirror=False).steps()
                return
            self._pair = Pair(y, x) if self._is_symmetric else self._pair
            # With workers, a step that is refused wastes a whole round of both sides.
            leeway = _LEEWAY * (self._width**0.5 if game.oracle.traits.is_concurrent else 1)
            if misses <= leeway * step.distance(self._pair, centre):
                self._advance()
            else:
                self._weight *= _DOUBTING

    def _see_payoffs(self) -> None:
        """Only real products may set a tolerance, and a pure strategy's shows the most spread."""
        model, self._has_seen_payoffs = self._model, True
        pure = np.eye(1, self._pair.x.size, int(self._pair.x.argmax()))[0]
        scores = self._game.matvec(pure)
        if model.rank < model.capacity - 2 and not self._is_symmetric:
            model.add(1, [(pure, (scores - model.offset) / model.unit)])

    def _advance(self) -> None:
        moves = [norm(new - old) for new, old in zip(self._pair, self._centre, strict=True)]
        if self._has_units:
            self._costs = [self._game.tilted(not side, z) for side, z in enumerate(self._pair)]
            if min(moves) > 0:
                self._balance *= (moves[1] / moves[0] / self._balance) ** _REBALANCING
        trust = _TRUSTING ** min(self._width, 2)  # a block teaches more in a step
        self._centre, self._weight = self._pair, max(trust * self._weight, _LIGHTEST)

    def _begin(self) -> Iterator[Candidate]:
        """The first products set the model's units and the first weight."""
        game, model, (y, x) = self._game, self._model, self._pair
        is_zero_sum = game.problem.is_between_mixtures
        scores, gradient = game.products(x, y)
        yield game.candidate(x, scores, y, gradient)
        lengths, model.offset = (norm(y), norm(x)), float(y @ scores) * is_zero_sum
        if self._has_units:
            model.unit = max(norm(gradient) / (lengths[0] or 1), norm(scores) / (lengths[1] or 1))
            model.unit = model.unit or game.scale or 1.0
            self._balance = step_ratio(game.y_cost, game.x_cost, game.shape, model.unit)
        else:
            pull = norm(gradient - gradient.mean() * is_zero_sum) / lengths[is_zero_sum]
            model.unit = max(norm(scores - scores.mean()) / lengths[0], pull) or 1.0
        if not is_zero_sum and not game.problem.is_soft_margin:
            for side in (0, 1):
                known = game.recalled(not side)[-(model.capacity // 4) :]
                model.add(side, [(query, answer / model.unit) for query, answer in known])
        model.add(1, [(x, (scores - model.offset) / model.unit)])
        model.add(0, [(y, (gradient - model.offset) / model.unit)])
        if is_zero_sum and self._may_mirror and np.array_equal(x, y) and not game.oracle.noise:
            mismatch = norm(scores + gradient - 2 * model.offset)
            self._is_symmetric = mismatch <= _SYMMETRIC * norm(scores - model.offset)

    def _propose(self) -> ProximalStep | None:
        while self._weight < _HEAVIEST:
            steps = 1 / (self._weight * self._balance), self._balance / self._weight
            step = ProximalStep(
                self._model, self._costs, self._centre, steps, self._directions,
                self._game.oracle.check_time,
            )  # fmt: skip
            # Start where the last pair is the response again, with the same normal to its set.
            before = Pair(
                *(z + s * n for z, s, n in zip(self._pair, steps, self._normals, strict=True))
            )
            if (found := step.solve_on(self._block, before, self._pair)) is not None:
                self._pair, self._found = found.pair, found
                parts = zip(found.before, found.pair, steps, strict=True)
                self._normals = Pair(*((point - z) / s for point, z, s in parts))
                return step
            self._weight *= _RETREATING
        return None

    def _ask(self, step: ProximalStep, side: int, point: Vector) -> tuple[Vector, float]:
        """A point's product; and the model's error, as the other side feels it."""
        game, model = self._game, self._model
        predicted = self._found.products[side]
        compressions = model.compressions
        pairs = model.learn({side: self._queries(side, point, game.oracle.traits.block)})[side]
        if compressions == model.compressions:
            product = predicted + model.learnt(side, point, len(pairs))
        else:
            product = model.times(side, point)
        if self._is_symmetric:
            model.mirror(side, pairs)
            rounding = _SYMMETRIC + game.payoffs.rounding * point.size / model.unit
            self._is_refuted |= any(
                abs(v @ image) > rounding * (1 + norm(image)) for v, image in pairs
            )
        return model.restored(product), step.seminorm(1 - side, self._found, product - predicted)

    def _ask_both(self, step: ProximalStep) -> tuple[Vector, Vector, float]:
        """As `_ask`, for both points in one round. Each side has half of the workers."""
        model, traits = self._model, self._game.oracle.traits
        calls = (traits.workers or 1) // 2
        widths = calls * traits.per_call, traits.block - calls * traits.per_call
        model.learn({s: self._queries(s, self._pair[s], widths[s]) for s in (0, 1)})
        products = [model.times(side, point) for side, point in enumerate(self._pair)]
        errors = (product - self._found.products[side] for side, product in enumerate(products))
        misses = (step.seminorm(1 - side, self._found, error) for side, error in enumerate(errors))
        return model.restored(products[1]), model.restored(products[0]), math.hypot(*misses)

    def _queries(self, side: int, point: Vector, most: int) -> list[Vector]:
        """The point; and where a round has room, parts of the move that led to it."""
        self._width = min(block_width(self._game, self._model.rank, self._model.capacity), most)
        if self._width == 1:
            return [point]
        return [point, *parts_of(point - self._centre[side], self._width)[:-1]]
