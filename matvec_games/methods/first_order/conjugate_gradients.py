"""Conjugate gradients, for problems in which every cost is quadratic."""

import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._compiled import dot, kernel, norm
from ..._types import Array, Vector
from ...costs.base import Cost, Setting
from ...costs.elastic_net import ElasticNet
from ...costs.quadratic import Quadratic, QuadraticConjugate
from ...costs.rescaled import Rescaled
from ...costs.stack import Stack
from ...game import Candidate, Game
from ..preconditioning import preconditioned

NAME = "conjugate-gradients"
_RECENT = 0.2  # of the steps: what they gained is about what is left to gain
_FAR_SPACING, _NEAR_SPACING = 1.2, 1.03  # factors on the steps, between two dual points
_FAR, _OFFER_EVERY = 30, 4  # while so many targets are left, x is offered only this often
_KEPT = 6  # first products, which correct the directions that no term sees
_CHEAP_STEPS = 5  # of one correction, for each step so far


class _Parabola(NamedTuple):
    """A separable quadratic, by its gradient at 0 and its Hessian."""

    linear: Vector
    curvature: Vector

    def gradient(self, z: Vector) -> Vector:
        return _plus(self.linear, 1.0, self.curvature, z)


@kernel
def _plus(start: Vector, factor: float, weights: Vector, z: Vector) -> Vector:
    out = np.empty(z.size)
    for i in range(z.size):
        out[i] = start[i] + factor * weights[i] * z[i]
    return out


@kernel
def _mixed(own: float, old: Vector, other: float, new: Vector) -> Vector:
    out = np.empty(old.size)
    for i in range(old.size):
        out[i] = own * old[i] + other * new[i]
    return out


@kernel
def _weighted_square(weights: Vector, z: Vector) -> float:
    total = 0.0
    for i in range(z.size):
        total += weights[i] * z[i] * z[i]
    return total


def _parabola(cost: Cost, size: int) -> _Parabola | None:
    found: tuple[Setting, Setting]
    match cost:
        case Stack():
            blocks = [one for length, block in cost.blocks if (one := _parabola(block, length))]
            return _Parabola(*np.hstack(blocks)) if len(blocks) == len(cost.blocks) else None
        case QuadraticConjugate() if cost.is_quadratic:
            to = cost._to
            curvature = np.isinf(to.high) / np.where(to.ridge > 0, to.ridge, 1.0)
            found = -curvature * to.linear, curvature
        case Quadratic() if not cost._is_bounded:
            found = cost.linear, cost.ridge
        case ElasticNet() if not (cost._is_bounded or np.any(cost.l1.weight)):
            found = cost.linear, cost.ridge
        case Rescaled() if inner := _parabola(cost._cost, size):
            found = inner.linear * cost._factors, inner.curvature * cost._factors**2
        case _:
            return None
    return _Parabola(*(setting + np.zeros(size) for setting in found))


def is_quadratic(game: Game) -> bool:
    pairs = zip((game.x_cost, game.y_cost.dual), game.shape[::-1], strict=True)
    return game.problem.space.has_coordinates and all(_parabola(*pair) for pair in pairs)


def conjugate_gradients(game: Game) -> Iterator[Candidate]:
    """CGLS (Hestenes and Stiefel, 1952), whose x are LSQR's. It keeps only a few vectors.

    Its y is the mean of the loss's gradients that has the least dual residual, as in LSMR.
    """
    game.announce(NAME)
    return _steps(game) if game.problem.terms else preconditioned(game, _steps)


def _steps(game: Game) -> Iterator[Candidate]:
    (n, d), x, terms = game.shape, game.start_x, game.problem.terms
    loss, penalty = _parabola(game.y_cost.dual, n), _parabola(game.x_cost, d)
    assert loss and penalty
    scores, move, gains = game.matvec(x), np.zeros(d), [0.0]
    y = loss.gradient(scores)
    mean, square, total = [y, move, x], 1.0, 0.0
    correction = _Correction(game, loss, penalty)
    last_dual, next_correction = 0, 0.0
    for steps in count(1):
        gradient = game.rmatvec(y)
        correction.keep(y, gradient)
        slope = gradient + penalty.gradient(x)
        square, before = dot(slope, slope), square
        share = 1 / (1 + square * total)
        pairs = zip(mean, (y, gradient, x), strict=True)
        mean = [_mixed(1 - share, old, share, new) if total else new for old, new in pairs]
        move = _mixed(square / before, move, -1.0, slope)
        image = game.matvec(move)
        game.ledger.reduction(n + d, 7)
        bend = _weighted_square(loss.curvature, image) + _weighted_square(penalty.curvature, move)
        if not (bend > 0 and 0 < square < math.inf):  # x is exact, or the problem is unbounded
            yield game.candidate(x, scores, y, gradient)
            return
        step, total = -dot(slope, move) / bend, total + 1 / square
        x, scores = _mixed(1.0, x, step, move), _mixed(1.0, scores, step, image)
        y = _plus(y, step, loss.curvature, image)
        gains.append(gains[-1] + step**2 * bend / 2)
        target = game.target(game.upper)
        recent = gains[-1] - gains[int((1 - _RECENT) * steps)]
        is_near, is_far = recent <= target, recent > _FAR * target
        total = 0.0 if is_far else total  # the mean would forget these steps anyway
        if steps < (_NEAR_SPACING if is_near else _FAR_SPACING) * last_dual:
            if not is_far or steps % _OFFER_EVERY == 0:
                yield game.candidate(x, scores)
            continue
        yield game.candidate(x, scores, mean[0], mean[1])
        last_dual = steps
        if terms and is_near and steps >= next_correction:
            next_correction = _FAR_SPACING * steps
            if found := correction.of(mean, target, _CHEAP_STEPS * (steps + _KEPT)):
                yield game.candidate(None, None, *found)


class _Correction:
    """Moves the multipliers so that they take up the dual residual, for no product with A.

    A restricted gap is of the first order in that residual. The move's price is of the second.
    """

    def __init__(self, game: Game, loss: _Parabola, penalty: _Parabola) -> None:
        self._game, self._terms, self._penalty = game, game.problem.terms, penalty
        self._curvature, self._below = (
            self._terms.top(loss.curvature),
            self._terms.below(loss.curvature),
        )
        self._pairs: list[tuple[Vector, Vector]] = []

    def keep(self, y: Vector, gradient: Vector) -> None:
        if self._terms and len(self._pairs) < _KEPT and self._terms.top(y).any():
            y, gradient = self._terms.reduced(True, y, gradient)
            self._pairs.append((y / norm(y), gradient / norm(y)))

    def of(
        self, mean: list[Vector], target: float, most_steps: int
    ) -> tuple[Vector, Vector] | None:
        """Conjugate gradients with the terms' Hessian. None if the price passes the target."""
        y, gradient, x = mean
        if not (self._pairs and x.any() and target):
            return None
        terms, (Y, W) = self._terms, map(np.array, zip(*self._pairs, strict=True))
        inverse = np.linalg.pinv(
            Y / np.where(self._curvature, self._curvature, np.inf) @ Y.T, 1e-10
        )
        ridge = self._penalty.curvature + 0.01 * target / dot(x, x)

        def response(u: Vector) -> tuple[Array, list[Vector], Vector]:
            along, change = inverse @ (W @ u), []
            image = along @ W
            for D, curvature in zip(terms.operators, self._below, strict=True):
                change.append(curvature * D.matvec(u))
                image += D.rmatvec(change[-1])
            self._game.ledger.product(2 * W.size + 6 * u.size, u.size)
            return along, change, image

        move = rest = -(gradient + self._penalty.gradient(x))
        u, square, price, enough = 0 * x, dot(rest, rest), 0.0, (0.1 * target / norm(x)) ** 2
        for _ in range(most_steps):
            if square <= enough:
                break
            self._game.oracle.check_time()
            image = _plus(response(move)[2], 1.0, ridge, move)
            step = square / dot(move, image)
            if (price := price + step * square / 2) > target:
                return None
            u, rest = _mixed(1.0, u, step, move), _mixed(1.0, rest, -step, image)
            square, before = dot(rest, rest), square
            move = _mixed(square / before, move, 1.0, rest)
        along, change, image = response(u)
        return y + terms.joined(along @ Y, change), gradient + image
