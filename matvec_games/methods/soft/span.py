"""A soft margin on a black box: Newton's method in one span of past products, for all planes."""

from collections.abc import Iterator

import numpy as np

from ..._compiled import dot, norm
from ..._types import Array, Vector
from ...game import Candidate, Game
from ...oracles.meter import OwnMatrix
from .claims import allowed_gaps, joint_claim, planes_of
from .curvature import Curvature, Samples
from .plane import Plane

_FIRST_ROOM = 64
_NEWTON_ACCURACY, _MOST_NEWTON_STEPS = 0.3, 30  # the first is a share of the last new gradient
_EXHAUSTED = 1e-13  # of a gradient: a smaller new part is rounding
_AIM = 0.9  # of the allowed gap


class _Basis:
    """Orthonormal directions as rows, and their products with X, less their mean if need be."""

    def __init__(self, game: Game, capacity: int) -> None:
        self._game, self._oracle, self._ledger = game, game.oracle, game.ledger
        self.capacity, self.size, losses = capacity, 0, planes_of(game).rows
        self._shares = losses.weights / losses.weights.sum() * losses.has_intercept
        (n, d), room = game.oracle.shape, min(capacity, _FIRST_ROOM)
        self._directions, self._images = np.empty((room, d)), np.empty((room, n))

    @property
    def directions(self) -> Array:
        return self._directions[: self.size]

    @property
    def images(self) -> Array:
        return self._images[: self.size]

    def _outside(self, v: Vector) -> Vector:
        """Twice, since once is not enough after cancellation."""
        ledger = self._ledger
        for _ in range(2 if self.size else 0):
            v = v - ledger.apply(self.directions.T, ledger.apply(self._duals(), v))
        return v

    def _duals(self) -> Array:
        return self.images if self._oracle.traits.is_gram else self.directions

    def take(self, v: Vector) -> float:
        """Add the new part of a vector, for one product. Returns that part's length."""
        rest, is_gram = self._outside(v), self._oracle.traits.is_gram
        if not (size := norm(rest)) > _EXHAUSTED * norm(v):
            return 0.0
        rest, length = rest / size, 1.0
        image = self._oracle.matvec(rest)
        if is_gram:
            known = norm(self.images @ v) / size
            if not (square := dot(rest, image)) > _EXHAUSTED * max(
                norm(image), _EXHAUSTED * known**2
            ):
                return 0.0
            length = square**0.5
        if self.size == len(self._images):
            room = min(self.capacity, 2 * self.size)
            self._directions, self._images = (
                np.concatenate([rows, np.empty((room - self.size, rows.shape[1]))])
                for rows in (self._directions, self._images)
            )
        self._directions[self.size] = rest / length
        self._images[self.size] = (image - (0 if is_gram else dot(self._shares, image))) / length
        self.size += 1
        return size * length

    def take_gradient(self, weights: Vector) -> float:
        """Add the new part of X.T @ weights. With Gram products, the weights stand for it."""
        if self._oracle.traits.is_gram:
            return self.take(weights)
        if self.size == self._oracle.shape[1]:
            return 0.0
        return self.take(self._oracle.rmatvec(weights))

    def shrink(self, kept: Array) -> Array:
        """To the span of these coordinates, as rows. Returns the map from old to new ones."""
        mixes = np.linalg.qr(kept.T)[0].T
        for rows in (self._directions, self._images):
            rows[: len(mixes)] = mixes @ rows[: self.size]
        self._ledger.product(mixes.size * sum(self._oracle.shape), self.size)
        self.size = len(mixes)
        return mixes


class SharedSpan:
    """Each plane in turn is minimised in the span, and adds its gradient to it."""

    def __init__(self, game: Game, capacity: int) -> None:
        self._game, self._losses = game, planes_of(game).rows
        k, (n, d) = len(self._losses.signs), game.oracle.shape
        self._basis = basis = _Basis(game, max(capacity, 4 * k + 4))
        self._meter = OwnMatrix(np.zeros((1, 1)), game.oracle)
        W, Y = game.start_x.reshape(k, d), game.start_y.reshape(k, n)
        for w in W[W.any(axis=1)]:
            basis.take(w)
        Z = W @ (basis.images if game.oracle.traits.is_gram else basis.directions).T
        self._planes = [
            Plane(game, signs, z, z @ basis.images, y if game.is_warm else None)
            for signs, z, y in zip(self._losses.signs, Z, Y, strict=True)
        ]
        self._curvatures = [self._new_curvature() for _ in range(k)]
        self._residuals = np.full(k, np.inf)

    def _samples(self) -> Samples:
        return Samples(self._basis.images.T, self._losses, np.zeros(self._basis.size), self._meter)

    def _new_curvature(self) -> Curvature:
        return Curvature(self._samples(), np.inf)

    def iterate(self) -> Iterator[Candidate]:
        game, planes, aim = self._game, self._planes, _AIM
        left = list(range(len(planes)))
        while aim > _EXHAUSTED:
            for j in left:
                self._improve(j)
            lower, upper = (
                np.array([getattr(p, side) for p in planes]) for side in ("lower", "upper")
            )
            Z = np.array([self._padded(plane.best_w) for plane in planes])
            W, Y = Z @ self._basis.directions, np.array([plane.best_y for plane in planes])
            game.ledger.product(W.size * Z.shape[1], Z.shape[1])
            yield joint_claim(game, W, upper, Y, lower)
            is_open = upper - lower > aim * allowed_gaps(game, lower)
            left = [j for j in np.flatnonzero(is_open).tolist() if not planes[j].has_stalled]
            if is_open.any() and not left:
                return
            if not left:  # the proof fell short of the claim
                aim /= 3

    def _padded(self, z: Vector) -> Vector:
        return np.pad(z, (0, self._basis.size - z.size))

    def _improve(self, j: int) -> None:
        basis, plane, ledger = self._basis, self._planes[j], self._game.ledger
        if basis.size == basis.capacity:
            self._restart()
        plane.rebase(self._padded(plane.w), plane.best_w)
        self._curvatures[j].extend(self._samples())
        for steps in range(_MOST_NEWTON_STEPS + 1):
            pull = ledger.apply(basis.images, plane.signs * plane.y) if basis.size else plane.w
            descent = pull - plane.w
            is_close = norm(descent) <= max(
                _NEWTON_ACCURACY * self._residuals[j], 1e-10 * norm(pull)
            )
            if (steps and is_close) or steps == _MOST_NEWTON_STEPS or not basis.size:
                break
            self._game.oracle.check_time()
            direction = self._curvatures[j].direction(descent, plane.free, plane.stiffness)
            plane.move(direction, ledger.apply(basis.images.T, direction))
        self._residuals[j] = rest = basis.take_gradient(plane.signs * plane.y)
        plane.score(dot(pull, pull) + rest**2)
        plane.tighten(dot(descent, descent) + rest**2)

    def _restart(self) -> None:
        """Keep each plane, its best point, and the newest directions."""
        size, planes = self._basis.size, self._planes
        points = [self._padded(z) for plane in planes for z in (plane.w, plane.best_w)]
        mixes = self._basis.shrink(np.vstack([*points, np.eye(size)[-(size // 4) :]]))
        for j, plane in enumerate(planes):
            plane.rebase(mixes @ points[2 * j], mixes @ points[2 * j + 1])
        self._curvatures = [self._new_curvature() for _ in planes]
