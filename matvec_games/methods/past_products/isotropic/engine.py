"""A proximal-point method with an adaptive weight, for a game with one isotropic cost.

The player who has that cost stays in the span of past directions. The other takes proximal steps,
whose centre moves only if the dual objective has improved, as in a proximal bundle method.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._compiled import dot, norm
from ...._types import Array, Vector
from ....game import Candidate, Game
from ....game.pace import Pace
from ..gram_span import span_for
from ..lagged_span import LaggedSpan, can_lag
from ..span import Gradient
from ..splitting import parts_of
from .model import Model, Radial

# Tuned on transforms, text and images; the count of products changes slowly with each.
_FIRST_WEIGHT = 0.3  # of the curvature along the first direction
_TRUSTING, _DOUBTING = 0.5, 1.2  # factors on the weight
_LEEWAY = 2.0  # the model is trusted if its error is within this many times the weighted move
_CLOSE = 0.3  # after so small an error it falls twice over; and again where planes share the span
_ACCURACY, _MOST_NEWTON_STEPS = 0.03, 30
_RUN_ON, _RUN_ON_SHRINK, _RUN_ON_STEPS = 8, 0.2, 8
_FIRST_GAIN = 0.05  # of the gap, that is left after running on
_PATIENCE = 150  # steps that leave a plane's gap as it was, and add nothing to the span


class _Samples:
    """A soft margin's X. With an intercept, its products lose their mean, and so any offset."""

    def __init__(self, game: Game) -> None:
        oracle = game.oracle
        self.shape, self.rmatvec, self.rmatmat = oracle.shape, oracle.rmatvec, oracle.rmatmat
        self._oracle = oracle
        self._is_centred = game.y_cost.balance is not None and game.problem.space.has_coordinates

    def centred(self, answers: Array) -> Array:
        return answers - answers.mean(axis=0) if self._is_centred else answers

    def matvec(self, x: Vector) -> Vector:
        return self.centred(self._oracle.matvec(x))

    def matmat(self, X: Array) -> Array:
        return self.centred(self._oracle.matmat(X))

    def products(self, X: Array | None, Y: Array | None) -> tuple[Any, Any]:
        scores, gradients = self._oracle.products(X, Y)
        return None if scores is None else self.centred(scores), gradients


class _Plane:
    """One game's model, and each player's best point and objective."""

    def __init__(self, index: int, u: Vector, z: Vector) -> None:
        self.index, self.points, self.objectives = index, [u, z], [math.inf, math.inf]
        self.model: Model | None = None
        self.merit = (math.inf, math.inf)  # the anchor's cost, and its gradient's square
        self.gain, self.pace, self.is_solved = _FIRST_GAIN, Pace(0.999), True

    @property
    def gap(self) -> float:
        return self.objectives[0] + self.objectives[1]


class IsotropicPlayer:
    """Each plane in turn is solved in the span, and adds its gradient to it."""

    def __init__(self, game: Game, capacity: int) -> None:
        self._game, self._problem = game, (problem := game.problem)
        (n, d), x_form, y_form = game.oracle.shape, game.x_cost.isotropic, game.y_cost.isotropic
        # Of two isotropic players, one with a stiffness is the easier, and then the shorter.
        self._is_y = (
            problem.space.has_coordinates
            and y_form is not None
            and (x_form is None or (not y_form.stiffness, n) < (not x_form.stiffness, d))
        )
        isotropic = y_form if self._is_y else x_form
        assert isotropic is not None
        self._isotropic = isotropic
        source = _Samples(game) if problem.is_soft_margin else None
        size = n if self._is_y else d
        # Where all is smooth the steps form a Krylov sequence, whose length a lag cannot shorten.
        other = game.x_cost if self._is_y else problem.members[0].y_cost
        self._lags = can_lag(game) and not (other.dual.is_smooth or other.isotropic)
        kind = LaggedSpan if self._lags else span_for
        self._span = kind(game, min(capacity, size), adjoint=self._is_y, source=source)
        starts = [z.reshape(problem.batch, -1) for z in (game.start_x, game.start_y)]
        starts = starts[:: -1 if self._is_y else 1]
        self._planes = [_Plane(k, *pair) for k, pair in enumerate(zip(*starts, strict=True))]
        self._centre = np.broadcast_to(isotropic.centre, size) if np.any(isotropic.centre) else None
        self._linear, self._base = np.zeros(0), 0.0
        self._source, self._width = source, 1

    def _signs(self, plane: _Plane) -> Any:
        signs = self._problem.signs
        return (-1.0 if self._is_y else 1.0) if signs is None else signs[plane.index]

    def _cost(self, plane: _Plane) -> Any:
        return self._game.x_cost if self._is_y else self._problem.members[plane.index].y_cost

    def steps(self) -> Iterator[Candidate]:
        if self._centre is not None:
            self._base = self._signs(self._planes[0]) * self._span.ask(self._centre.copy())
        self._recall()
        left, aim = self._planes, 1.0
        while True:
            for plane in left:
                gradient = self._ask(plane)
                yield self._claim()
                self._learn(plane, gradient)
                self._run_on(plane)
                yield self._claim()
            lowers = -np.array([plane.objectives[not self._is_y] for plane in self._planes])
            targets = aim * self._game.targets(lowers)
            left = [p for p, most in zip(self._planes, targets, strict=True) if not p.gap <= most]
            if not left:  # the proof fell short of the claim
                left, aim = self._planes, aim / 2
            if all(plane.pace.idle > _PATIENCE for plane in left):
                return

    def _recall(self) -> None:
        """Start with the latest of an earlier run's products."""
        span, source = self._span, self._source
        known = self._game.recalled(self._is_y)
        span.recall([(v, source.centred(image)) for v, image in known] if source else known)
        self._recalled, linear = span.size, self._isotropic.linear
        went_with_probe = self._game.oracle.traits.is_concurrent and self._is_y and np.ndim(linear)
        if went_with_probe and (product := self._problem.known(True, linear)) is not None:
            span.absorb([(linear, product)])

    def _claim(self) -> Candidate:
        x, y = (1, 0) if self._is_y else (0, 1)
        if len(self._planes) == 1:
            points, objectives = self._planes[0].points, self._planes[0].objectives
            return Candidate(points[x], objectives[x], points[y], -objectives[y])
        X, Y = (np.array([plane.points[side] for plane in self._planes]) for side in (x, y))
        upper, lower = (
            np.array([plane.objectives[side] for plane in self._planes]) for side in (x, y)
        )
        return self._game.joint_candidate(X, upper, Y, -lower)

    def _offer(self, plane: _Plane, is_other: bool, point: Vector, product: Vector) -> None:
        self._game.ledger.reductions(point.size, product.size)
        objective = self._game.objective(self._is_y != is_other, point, product, plane.index)
        if objective < plane.objectives[is_other]:
            plane.points[is_other], plane.objectives[is_other] = point, objective

    def _offer_isotropic(self, plane: _Plane, model: Model) -> None:
        inside, scores, radius = self._span.point(model.q), model.scores, self._isotropic.radius
        if model.r > radius:
            shrink = radius / model.r
            inside, scores = shrink * inside, self._base + shrink * (scores - self._base)
        point = inside if self._centre is None else self._centre + inside
        self._offer(plane, False, point, -scores if self._is_y else scores)

    def _ask(self, plane: _Plane) -> Gradient:
        """The product of the other player's point, which is the isotropic player's gradient."""
        span, model, signs, linear = (
            self._span,
            plane.model,
            self._signs(plane),
            self._isotropic.linear,
        )
        if model is None:
            z, q = self._first_point(plane), np.zeros(span.size)
            inner = self._linear_part() + span.times(signs * z)
        else:
            if model.q.size < span.size:  # another plane has added to the span
                self._solve(plane)
            z, q, inner = model.z, model.q, model.inner
        self._width = span.block
        count, others = min(self._width, span.capacity - span.extent) - 1, None
        if count > 0 and model is not None:
            parts = parts_of(signs * (z - model.anchor), count + 1)[:-1]
            others = parts if len(parts) else None
        gradient = span.take_gradient(signs * z, inner, q, linear, others)
        self._offer(plane, True, z, -gradient.product() if self._is_y else gradient.product())
        if model is None:
            plane.points[1] = z
        return gradient

    def _first_point(self, plane: _Plane) -> Vector:
        z, cost = plane.points[1], self._cost(plane)
        if z.any() or np.any(self._isotropic.linear):
            return z
        # The gradient at 0 says nothing, so take a step from there that only the cost steers.
        typical = self._game.scale**2 * z.size / (self._isotropic.stiffness or 1.0)
        return np.asarray(cost.prox(self._base / (typical or 1.0) + z, 1 / (typical or 1.0)))

    def _linear_part(self) -> Vector:
        span, linear = self._span, self._isotropic.linear
        if self._linear.size < span.size:
            newest = span.directions[self._linear.size :]
            inner = (
                newest @ (linear + np.zeros(span.dimension)) if np.any(linear) else 0 * newest[:, 0]
            )
            self._linear = np.concatenate([self._linear, inner])
        return self._linear

    def _learn(self, plane: _Plane, gradient: Gradient) -> None:
        """Add the gradient to the span, judge the last step by it, and take the next."""
        span, model = self._span, plane.model
        if gradient.extend:
            gradient.extend()
            plane.pace = Pace(0.999)
        plane.pace.record(plane.gap)
        z = plane.points[1] if model is None else model.z
        merit = self._cost(plane).nominal(z) - float(np.sum(self._base * z)), gradient.length**2
        is_trusted = True
        if model is None:
            span.catch_up()
            model = plane.model = self._first_model(plane, z, gradient)
        else:
            is_worse, is_trusted = self._judge(plane, model, gradient, merit)
            if is_worse:
                merit, z = plane.merit, model.anchor
        model.anchor, plane.merit = z, merit
        model.settle(merit[1] ** 0.5, is_trusted)
        if len(self._planes) == 1:
            model.cost = self._game.tilted(not self._is_y, z)
        if span.extent + self._width > span.capacity < span.dimension:
            self._restart()
        self._solve(plane)
        self._offer_isotropic(plane, model)

    def _judge(
        self, plane: _Plane, model: Model, gradient: Gradient, merit: tuple[float, float]
    ) -> tuple[bool, bool]:
        """Set the next proximal weight. Was the step for the worse, and is the model trusted?"""
        stiffness, lags = model.radial.stiffness(model.r), self._lags
        allowed = stiffness * model.weight * norm(model.z - model.anchor) ** 2
        allowed *= self._width if lags else 1  # the step's parts are on their way too
        error = gradient.rest**2 / (allowed or 1e-300) if gradient.extend else 0.0
        is_worse = merit[0] - plane.merit[0] > (plane.merit[1] - merit[1]) / (2 * stiffness)
        is_worse &= error > 0 or model.q.size < gradient.coordinates.size
        if lags and is_worse:  # it went along directions that the model had not seen yet
            model.weight /= _TRUSTING ** min(self._width, 2)
            return True, False
        is_trusted = error <= _LEEWAY and plane.is_solved
        trust = _TRUSTING if error > _CLOSE else _TRUSTING ** (2 * min(len(self._planes), 2))
        model.weight *= trust if is_trusted else _DOUBTING
        return is_worse, is_trusted

    def _first_model(self, plane: _Plane, z: Vector, gradient: Gradient) -> Model:
        span, isotropic, gradient_norm, cost = (
            self._span,
            self._isotropic,
            gradient.length,
            self._cost(plane),
        )
        stretches = np.linalg.norm(span.products, axis=1)
        newest = float(stretches[-1]) if span.size else 0.0
        largest, signs = float(stretches.max(initial=0.0)) or 1.0, self._signs(plane)
        q = np.zeros(span.size)
        u = plane.points[0] if self._centre is None else plane.points[0] - self._centre
        length = min(gradient_norm / (isotropic.stiffness or 1e-300), isotropic.radius)
        if not isotropic.stiffness and span.size:
            q = -np.linalg.solve(span.metric, self._linear_part() + span.times(signs * z)) / (
                gradient_norm or 1
            )
            if isotropic.radius == math.inf:  # only the other player's cost can give u its units
                length = norm(u) if self._game.is_warm else 0.0
                length = length or _worth_a_move(
                    cost, z, signs * span.image(q), gradient_norm / largest
                )
            q *= length
        radial = Radial(isotropic, gradient_norm, length)
        scale = largest**2
        if self._recalled:  # what it misses is about as large as its last directions' products
            free = cost.jacobian(z, 1e-100).diagonal
            scale = float(np.median(span.products[-8:] ** 2 @ free))
        weight = _FIRST_WEIGHT * (scale or newest or 1.0) / radial.stiffness(length)
        return Model(span, cost, signs, self._base, radial, q, z, weight)

    def _solve(self, plane: _Plane) -> None:
        model = plane.model
        assert model is not None
        before = self._span.padded(model.q)
        plane.is_solved = model.solve(self._linear_part(), _ACCURACY, _MOST_NEWTON_STEPS)
        self._span.moves.append(model.q - before)

    def _run_on(self, plane: _Plane) -> None:
        """Near the end, take further steps inside the model: a better bound for no product."""
        assert plane.model is not None
        lower = -plane.objectives[not self._is_y]
        target, gap = self._game.targets(np.full(len(self._planes), lower))[0], plane.gap
        plane.gain *= 0.9
        if not target < gap or (plane.gain * gap > target and self._span.size % 16):
            return
        model = plane.model.branch()
        for _ in range(_RUN_ON):
            model.anchor, model.weight = model.z, _RUN_ON_SHRINK * model.weight
            model.settle(0.0)
            model.solve(self._linear, _ACCURACY, _RUN_ON_STEPS)
            self._offer_isotropic(plane, model)
            if plane.gap <= target:
                break
        plane.gain = 0.7 * plane.gap / gap if math.isfinite(gap) else _FIRST_GAIN

    def _restart(self) -> None:
        """The newest direction is kept too, since no step has used it yet."""
        models = [plane.model for plane in self._planes if plane.model]
        points = [*(model.q for model in models), np.eye(self._span.size)[-1]]
        kept = self._span.restart(points, np.sum([model.hessian() for model in models], axis=0))
        self._linear = np.zeros(0)
        for model, q in zip(models, kept, strict=False):
            model.rebase(q)


def _worth_a_move(cost: Any, z: Vector, scores: Vector, distance: float) -> float:
    """The multiple of these scores that begins to pay for moving z by about this distance."""
    if not (size := norm(scores)):
        return 1.0
    moved = cost.feasible(z + scores * (distance / size))
    gain = dot(moved - z, scores)
    return max(cost.nominal(moved) - cost.nominal(z), 0.0) / (gain or 1.0) or 1.0
