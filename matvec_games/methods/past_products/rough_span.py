"""A span that does its long sums in float32, and on A's short side, while the digits allow."""

from functools import partial
from typing import Any

import numpy as np

from ..._compiled import dot, norm
from ..._types import Array, Vector
from ...game import Game
from ...rounding import FLOAT32_UNIT, UNIT
from ..growing import GrowingRows
from .span import Gradient, Span
from .span_loops import BLOCK, mix_into

_MARGIN = 20  # roundings that must fit in the gap
_LEAST_SIZE = 4000  # rows, below which a pass takes less time than the calls around it
_LEANEST = 1.5  # d over n, from which the short side is the quicker
_MOST_OVERLAP, _MOST_MISMATCH = 0.02, 1e-4
_LEAST_NEW = 1e-2  # of a block's direction, beside the others in it


def is_worth_it(game: Game) -> bool:
    n = game.oracle.shape[0]
    return n >= _LEAST_SIZE and game.problem.space.has_coordinates and not game.oracle.traits.noise


def uses_short_side(game: Game) -> bool:
    n, d = game.oracle.shape
    is_exact = game.unit_roundoff == UNIT  # sources would magnify float32 answers' errors
    return is_worth_it(game) and d >= _LEANEST * n and is_exact and not game.is_warm


class RoughSpan(Span):
    """Passes over the products read a float32 copy, until `sharpen_for` finds that too rough.

    Where A is wide, each direction is kept with its source s, for which v = A.T @ s / unit. Taking
    y's known part out of y, before the product, then spares the sweep over the long directions.
    """

    def __init__(self, game: Game, capacity: int, **options: Any) -> None:
        super().__init__(game, capacity, **options)
        self._shadow: GrowingRows | None = GrowingRows(capacity, self.width, np.float32)
        self._copied = 0
        self._sources: GrowingRows | None = None
        self._source_lengths, self._largest = np.zeros(capacity), 0.0
        self._source_error = 0.0

    def start(self, direction: Vector, source: Vector | None = None) -> None:
        super().start(direction)
        if source is not None and uses_short_side(self._game):
            self._sources = GrowingRows(self.capacity, self.width, np.float32)
            self._keep_sources(0, np.full((1, 1), self.unit / norm(direction)), source[None])

    def _keep_sources(self, first: int, mixes: Array, rows: Array) -> None:
        assert self._sources is not None
        mix_into(new := self._sources[first : first + len(mixes)], mixes, rows)
        self._source_lengths[first : first + len(new)] = [norm(source) for source in new]

    def sharpen_for(self, gap: float) -> bool:
        if self._sources is not None and _MARGIN * self._source_error > gap:
            self._leave_short_side()
        if self._shadow is None or _MARGIN * FLOAT32_UNIT * self._largest < gap:
            return False
        self._leave_short_side()
        self._shadow = None
        return True

    def _leave_short_side(self) -> None:
        """Its inner products had only float32's digits."""
        if self._sources is not None:
            self._sources, self.metric = None, self._inner_products(0)

    @property
    def working(self) -> Array:
        if self._shadow is None:
            return self.products
        if self._copied < self.size:
            newest = self._shadow[self._copied : self.size]
            newest[:], self._copied = self.products[self._copied :], self.size
            self._largest = max(self._largest, float(newest.max()), -float(newest.min()))
        return self._shadow[: self.size]

    def take_gradient(
        self, y: Vector, inner: Vector, z: Vector, shift: Any = 0.0, others: Array | None = None
    ) -> Gradient:
        if self._sources is None or self.size == self.capacity:
            return super().take_gradient(y, inner, z, shift, others)
        Y = y[None] if others is None else np.vstack([y, others])
        inners = inner[None] if others is None else np.vstack([inner, self.times_each(others)])
        known = inners
        for _ in range(3):  # the metric is nearly the identity
            known = known + inners - known @ self.metric
        rests = Y - known.astype(np.float32) @ self._sources[: self.size]
        self.ledger.product(self.size * (Y.size + 3 * known.size), self.size)
        answers, overlaps = self.ask(rests, across=True), self.times_each(rests)
        c, overlap, new = known[0], overlaps[0], self.ledger.norm(answers[0]) / self.unit
        weight = norm(c * self._source_lengths[: self.size])
        self._source_error = FLOAT32_UNIT * weight * self._game.scale / self.unit

        def product() -> Vector:
            return np.asarray(answers[0] + self.unit * self.point(c))

        if not norm(overlap) < _MOST_OVERLAP * new:
            self._leave_short_side()
            return self.take(product(), inner, z)
        length = (self.length(c) ** 2 + 2 * dot(c, overlap) + new**2) ** 0.5
        return Gradient(None, c, length, new, partial(self._add, answers, rests, overlaps), product)

    def _add(self, answers: Array, rests: Array, overlaps: Array) -> None:
        k, count = self.size, len(answers)
        gram = answers @ answers.T if count > 1 else np.full((1, 1), dot(answers[0], answers[0]))
        mixes = _orthonormal(gram, overlaps * self.unit)
        border, self.size = self.unit * mixes @ overlaps, k + len(mixes)
        mix_into(self._directions[k : self.size], mixes, answers)
        self._scales[k : self.size] = 1.0
        self._keep_sources(k, self.unit * mixes, rests)
        metric, self.metric = self.metric, np.eye(self.size)
        self.metric[:k, :k], self.metric[k:, :k], self.metric[:k, k:] = metric, border, border.T
        self.ledger.product(count * (2 * answers.size + rests.size), self.dimension)
        self._ask_from(k)
        square = self.unit * mixes[0, 0] * dot(rests[0], self.products[k])  # v . v, through A
        if not abs(square - 1) < _MOST_MISMATCH:
            self._leave_short_side()

    def _mix(self, mixes: Array) -> None:
        super()._mix(mixes)
        if self._sources is not None:
            for start in range(0, self.width, BLOCK):
                part = self._sources[: self.size][:, start : start + BLOCK]
                part[: len(mixes)] = mixes @ part
            self._source_lengths[: len(mixes)] = [norm(s) for s in self._sources[: len(mixes)]]
        self._copied = 0


def _orthonormal(gram: Array, overlaps: Array) -> Array:
    """Mixtures of vectors with these inner products that are orthonormal, the first one first.

    Those that would add little, or lean on the span, are left out.
    """
    kept: list[Vector] = []
    for j, mix in enumerate(np.eye(len(gram))):
        for other in kept:
            mix -= (other @ gram @ mix) * other
        length = max(dot(mix @ gram, mix), 0.0) ** 0.5
        is_clear = not j or norm(mix @ overlaps) < _MOST_OVERLAP * length
        if is_clear and length > _LEAST_NEW * gram[j, j] ** 0.5:
            kept.append(mix / length)
    return np.array(kept)
