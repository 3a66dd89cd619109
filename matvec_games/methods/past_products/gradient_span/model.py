"""The loss as a function of x, as far as the span of its past gradients shows it."""

import math
from typing import NamedTuple

import numpy as np

from ...._arrays import PIECE, pieces
from ...._compiled import dot, norm
from ...._types import Array, Vector
from ....costs.base import Cost
from ....game import Game
from ....rounding import gamma_n
from ..rough_span import RoughSpan
from .envelope import Envelope

_LEAST_RANK, _MOST_RANK = 12, 256  # each inner step makes two passes over the span
_NUDGE = 1e-6  # of the scores


class GradientSpan:
    """Orthonormal rows Q in y's space, with W = Q A and the Gram matrix of W's rows."""

    def __init__(self, game: Game, memory: int) -> None:
        (n, d), self._ledger = game.shape, game.ledger
        room = max(min(memory // (8 * n + 12 * d), _MOST_RANK), _LEAST_RANK)
        self.store = RoughSpan(game, min(room, n), adjoint=True)
        self.gram: Array = np.zeros((0, 0))
        self.store.recall(game.recalled(True))

    def learn(self, gradient: Vector, kept: list[Vector]) -> None:
        """If there is no room, it restarts, and then still holds the vectors that are `kept`."""
        store = self.store
        if store.size == store.capacity < store.dimension:
            self._update_gram()
            store.restart([*map(self.coordinates, kept)], self.gram)
            self.gram = np.zeros((0, 0))
        store.learn([gradient])
        store.moves.append(self.coordinates(gradient))
        self._update_gram()

    def _update_gram(self) -> None:
        W, known, old = self.store.products, len(self.gram), self.gram
        self.gram, border = np.empty((len(W), len(W))), W[known:] @ W.T
        self.gram[:known, :known], self.gram[known:], self.gram[:, known:] = old, border, border.T
        self._ledger.product(border.size * W.shape[1], W.shape[1])

    def coordinates(self, y: Vector) -> Vector:
        return self._ledger.apply(self.store.directions, y)

    def weighted_gram(self, weights: Vector) -> Array:
        """Q diag(weights) Q.T."""
        Q = self.store.directions
        if not np.ptp(weights):
            return np.eye(len(Q)) * weights[0]
        total, roots = np.zeros((len(Q), len(Q))), np.sqrt(weights)
        for cut in pieces(weights.size, len(Q) + 1, PIECE // 4):
            block = Q[:, cut] * roots[cut]
            total += block @ block.T
        self._ledger.product(total.size * weights.size // 2, weights.size)
        return total


class Expansion(NamedTuple):
    """The loss to second order around some scores, with a diagonal Hessian."""

    scores: Vector
    value: float
    gradient: Vector
    curvature: Vector


def expansion(loss: Cost | Envelope, scores: Vector, data: Vector, damping: float) -> Expansion:
    """By a difference of gradients. Where the loss is flat, it gets a share of the median.

    Args:
        data: The loss's minimiser, which gives the units.
    """
    gradient, size = loss.gradient(scores), max(norm(scores), norm(data)) or 1.0
    move = _NUDGE * size / scores.size**0.5 * (2 + np.cos(np.arange(scores.size)))
    move *= 1 if loss.nominal(scores + move) < math.inf else -1
    change = loss.gradient(scores + move) - gradient
    found = np.where(np.abs(change) > gamma_n(0) * np.abs(gradient), change / move, 0.0)
    if found.min() < 0 or np.ptp(found) <= _NUDGE * found.max():  # not separable, or isotropic
        found = np.full(scores.size, max(dot(change, move), 0.0) / dot(move, move))
    if not found.all():
        secant = norm(gradient) / (norm(scores - data) or size)
        found[found == 0] = damping * (
            np.median(found[found > 0]) if found.any() else secant or 1.0
        )
    return Expansion(scores, loss.nominal(scores), gradient, found)


class Minimiser(NamedTuple):
    point: Vector
    value: float
    shift: Vector
    """Of the model's gradient in y's space, from the expansion's, in the span's coordinates."""


class Model:
    """The expansion's quadratic, with y kept in the span, plus weight |z - centre|^2 / 2.

    For e = W z - Q scores and S = Q diag(1 / curvature) Q.T, the loss is taken to be
    value + (Q gradient) . e + e . S^-1 e / 2. For least squares that is a lower bound on it.
    """

    def __init__(
        self, game: Game, span: GradientSpan, around: Expansion, centre: Vector, weight: float
    ) -> None:
        self._ledger, self._span, self._around = game.ledger, span, around
        self.centre, self.weight, self.W = centre, weight, span.store.products
        self._rough = span.store.working
        self.S = span.weighted_gram(1 / around.curvature)
        self._slope, self._level = map(span.coordinates, (around.gradient, around.scores))
        self.gradient = self._ledger.apply(self.W.T, self._slope)
        self._system = span.gram + weight * self.S
        self._inverse = np.linalg.inv(self._system)
        self._ledger.factorisation(len(self.S), 6)

    def moved(self, z: Vector) -> Vector:
        return self._ledger.apply(self.W, z) - self._level

    def loss(self, z: Vector) -> float:
        e = self.moved(z)
        return self._around.value + dot(e, self._slope + np.linalg.solve(self.S, e) / 2)

    def proximal_term(self, z: Vector) -> float:
        return self.weight * self._ledger.norm(z - self.centre) ** 2 / 2

    def minimiser(self, pull: Vector) -> Minimiser:
        """Of the model plus pull . z, by Woodbury's identity."""
        v = self.centre - (pull + self.gradient) / self.weight
        along: Array = np.linalg.solve(self._system, self.moved(v))
        self._ledger.factorisation(along.size, 2)
        z, shift = v - self._ledger.apply(self.W.T, along), self.weight * along
        loss = self._around.value + dot(self.S @ shift, self._slope + shift / 2)
        return Minimiser(z, loss + self.proximal_term(z) + dot(pull, z), shift)

    def absorbed(self, pull: Array) -> Array:
        """The part of a change in the pull that y takes up. Only changes go through float32."""
        self._ledger.product(2 * self._rough.size + self._inverse.size, pull.size)
        return np.asarray((self._inverse @ (self._rough @ pull)).astype(pull.dtype) @ self._rough)

    def dual_point(self, shift: Vector) -> tuple[Vector, Vector]:
        """y and A.T @ y."""
        Q, apply = self._span.store.directions, self._ledger.apply
        return apply(Q.T, self._slope + shift), self.gradient + apply(self.W.T, shift)
