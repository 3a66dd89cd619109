"""Proximal Newton steps, in which y stays in the span of the loss's past gradients.

A is known on that span, so each step minimises the loss's model there, plus the whole penalty, for
no product with A. One product then prices the new x, and one adds its gradient to the span. As in
a proximal bundle method (Kiwiel, 1990), the weight of the proximal term follows the model's error,
and falls quickly once there is nothing to gain, which is what closes the duality gap.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._compiled import dot, norm
from ...._types import Vector
from ....costs.base import FAR, Cost
from ....costs.composed import is_zero
from ....costs.poisson import Poisson
from ....game import Candidate, Game
from ....game.pace import Pace
from ....rounding import Error
from .banded import BandedAdmm, narrow_bands
from .envelope import Envelope
from .inner import DualAscent, InnerSolver, Step
from .model import Expansion, GradientSpan, Model, expansion
from .multiplier import Multiplier

NAME = "gradient-span"
_FIRST_WEIGHT = 0.1  # of the curvature along the first gradient
_LEAST_WEIGHT = 1e-13  # of the first
_TRUSTING, _PROVING, _DOUBTING = 0.6, 0.2, (1.2, 3.0)  # factors on the weight
_LEEWAY = 1.5  # the model is trusted if its error is within this many proximal terms
_EXACT = 0.05  # of that leeway
_LEVEL = 0.3  # of the target: a smaller gain is nothing
_NEAR = 3  # targets: while there is more to gain, few dual points are worth their time
_VAIN = 1e-3  # of the target: a lighter proximal term over x's whole length proves no more
_FIRST_STEPS, _MOST_STEPS = 200, 5000  # of one inner solve
_DAMPING = 1e-8, 0.1  # it follows the relative gain, between these
_HALVINGS = 8
_PATIENCE = 100  # steps that neither narrow the gap nor find a better x


class _Point(NamedTuple):
    x: Vector
    scores: Vector
    """The stacked product."""

    def halfway_to(self, other: "_Point") -> "_Point":
        return _Point((self.x + other.x) / 2, (self.scores + other.scores) / 2)


def gradient_span(game: Game, memory: int) -> Iterator[Candidate]:
    game.announce(NAME)
    return _Run(game, memory).steps()


class _Run:
    def __init__(self, game: Game, memory: int) -> None:
        self._game, self._costly, self._terms = game, game.without_terms, game.problem.terms
        self._given, self._span = self._costly.y_cost.dual, GradientSpan(self._costly, memory)
        parts = self._terms.costs, self._terms.operators, self._terms.below(game.start_y)
        self._multipliers = [Multiplier(*part) for part in zip(*parts, strict=True)]
        self._own, self._all = None, self._multipliers
        if not (self._all and is_zero(game.x_cost)):
            self._own = Multiplier(game.x_cost, None, 0 * game.start_x)
            self._all = [*self._multipliers, self._own]
        self._inner: InnerSolver = DualAscent(game, self._all, self._own)
        if bands := narrow_bands(self._all, game.shape[1]):
            self._inner = BandedAdmm(game, self._all, self._own, bands)
        self._weight = self._trusted_weight = self._first_weight = 0.0
        self._level, self._most_steps = _LEVEL, _FIRST_STEPS
        self._damping, self._has_left, self._was_exact = _DAMPING[1], False, False
        self._data = self._given.prox(np.zeros(self._costly.shape[0]), FAR**0.5)
        self._loss: Cost | Envelope = self._given

    def steps(self) -> Iterator[Candidate]:
        game, terms, pace = self._game, self._terms, Pace(0.9)
        best = latest = _Point(game.start_x, game.matvec(game.start_x))
        yield game.candidate(*best)
        y, gained, idle = terms.top(game.start_y), 0.0, 0
        if not self._has_gradient_at(best):
            self._refuse_counts_on_empty_rows()
            self._loss = Envelope(self._given, y, self._data, norm(y) or self._slope())
        while min(pace.record(game.gap).idle, idle) < _PATIENCE:
            around = self._expand(best, latest, y)
            self._tilt(best.x)
            value = around.value + self._penalty(best)
            target = game.target(value)
            model = Model(game, self._span, around, best.x, self._weight)
            step = self._inner.solve(model, value, self._level * target / 3, self._most_steps)
            y, gradient = model.dual_point(step.dual.shift)
            if value - step.dual.value < _NEAR * target or int(pace.spent).bit_count() == 1:
                yield self._dual_candidate(y, gradient, best.x, target)
            trial = _Point(step.x, game.matvec(step.x))
            latest, merit = self._search(best, trial)
            self._adapt(model, step, self._loss_at(trial), value, merit, target)
            del model  # so that the span can grow in place
            yield game.candidate(*latest)
            if merit < value:
                best, gained = latest, gained + value - merit
            gained, idle = (0.0, 0) if gained > _LEVEL * target else (gained, idle + 1)
            is_new = self._smooth_anew(best, y, value - step.dual.value, target)
            latest = best if is_new or merit == math.inf else latest

    def _has_gradient_at(self, point: _Point) -> bool:
        loss, scores = self._given, self._terms.top(point.scores)
        is_inside = loss.feasible_scale(scores, Error()) == 1 and loss.nominal(scores) < math.inf
        return loss.has_gradient and is_inside

    def _refuse_counts_on_empty_rows(self) -> None:
        """A detector's corners often see nothing of the image, and no x can then explain them."""
        is_empty = self._game.sizes.rows == 0
        if isinstance(self._given, Poisson) and is_empty.any():
            is_bad = is_empty & (self._given.counts > 0) & (self._given.background == 0)
            if is_bad.any():
                raise ValueError(
                    f"row {is_bad.argmax()} of A is 0, but its count is not, so the loss is "
                    "infinite for every x; give Poisson a background, or set such counts to 0"
                )

    def _slope(self) -> float:
        """A guess at y's length: what a fit to the data is worth, over the data's length."""
        data, loss = self._data, self._given
        if (worth := loss.value(data / 2 * loss.has_gradient) - loss.nominal(data)) == math.inf:
            back = self._costly.rmatvec(data)
            x = self._game.x_cost.feasible(back * (norm(data) / (norm(back) or 1.0)) ** 2)
            worth = self._penalty(_Point(x, self._terms.extended(False, x, data)))
        return (abs(worth) or 1.0) / (norm(data) or 1.0)

    def _smooth_anew(self, best: _Point, y: Vector, gain: float, target: float) -> bool:
        """Move the envelope once its bias is more than there is to gain. Returns whether it did.

        A loss with a gradient needs one only until x is inside its domain, or if it leaves that.
        """
        loss, scores = self._loss, self._terms.top(best.scores)
        if not isinstance(loss, Envelope):
            self._has_left = not self._has_gradient_at(best)
            self._loss = Envelope(loss, y, self._data, norm(y)) if self._has_left else loss
            return self._has_left
        if self._has_gradient_at(best) and not self._has_left:
            self._loss = self._given
            return True
        loss.loss = self._game.tilted(True, y, self._given.dual).dual
        bias, before, level = loss.bias(scores), loss.stiffness, self._level * target
        if bias < _LEVEL * target / 3 or gain > max(bias, level):
            return False
        loss.recentre(scores, gain < level and self._was_exact)
        self._trusted_weight *= loss.stiffness / before
        self._weight = max(self._weight * loss.stiffness / before, self._trusted_weight)
        return True

    def _expand(self, best: _Point, latest: _Point, y: Vector) -> Expansion:
        """Around the best scores. The span learns the gradient at the latest, even if it failed."""
        around = expansion(self._loss, self._terms.top(best.scores), self._data, self._damping)
        gradient = self._loss.gradient(self._terms.top(latest.scores))
        self._span.learn(gradient, [around.gradient, y])
        if not self._weight:
            self._first_weight = self._first(around, gradient)
            self._weight = self._trusted_weight = self._first_weight
        return around

    def _first(self, around: Expansion, gradient: Vector) -> float:
        along = self._span.coordinates(gradient)
        if bend := dot(along, self._span.gram @ along):
            return _FIRST_WEIGHT * bend / dot(gradient, gradient / around.curvature)
        return _FIRST_WEIGHT * float(around.curvature.mean()) * (self._game.scale or 1.0) ** 2

    def _tilt(self, x: Vector) -> None:
        game = self._game
        for one, cost in zip(self._multipliers, self._terms.costs, strict=True):
            one.use(game.tilted(True, one.p, cost.dual).dual)
        if self._own:
            self._own.use(game.tilted(False, x))

    def _penalty(self, point: _Point) -> float:
        images = [*self._terms.below(point.scores), point.x]
        self._game.ledger.reduction(point.scores.size + point.x.size, 2)
        return sum(one.merit(image) for one, image in zip(self._all, images, strict=False))

    def _loss_at(self, point: _Point) -> float:
        return self._loss.nominal(self._terms.top(point.scores))

    def _search(self, best: _Point, trial: _Point) -> tuple[_Point, float]:
        """Halve the step for as long as that helps, for no product."""
        merit = self._loss_at(trial) + self._penalty(trial)
        for _ in range(_HALVINGS):
            nearer = best.halfway_to(trial)
            if (less := self._loss_at(nearer) + self._penalty(nearer)) >= merit < math.inf:
                break
            trial, merit = nearer, less
        return trial, merit

    def _dual_candidate(self, y: Vector, gradient: Vector, x: Vector, target: float) -> Candidate:
        """The model's y may lie just outside the conjugate's domain.

        It is projected if that cannot change its product by enough to matter, and else scaled.
        """
        conjugate, factor = self._given.dual, 1.0
        inside = conjugate.feasible(y)
        if norm(inside - y) * math.sqrt(self._span.gram.trace()) * norm(x) <= _LEVEL * target:
            y = inside
        elif not (factor := conjugate.feasible_scale(y, Error())) > 0:
            return Candidate()
        stacked = self._terms.joined(y, [one.p for one in self._multipliers])
        gradient = self._terms.extended(True, stacked, gradient)
        return self._game.candidate(None, None, factor * stacked, factor * gradient)

    def _adapt(
        self, model: Model, step: Step, loss: float, value: float, merit: float, target: float
    ) -> None:
        """`loss` is the true one at the step's x. The merit goes from `value` to `merit`."""
        error, trusted = loss - model.loss(step.x), _LEEWAY * model.proximal_term(step.x)
        gain, weight = value - step.dual.value, self._weight
        lightest = _LEAST_WEIGHT * self._first_weight
        self._was_exact = error < _EXACT * trusted
        self._damping = float(np.clip(gain / (abs(value) or 1.0), *_DAMPING))
        if step.gap > max(error, gain / 2, self._level * target):  # the inner solve is to blame
            self._most_steps = min(2 * self._most_steps, _MOST_STEPS)
            weight *= _DOUBTING[0]
        elif gain < self._level * target:
            weight *= _PROVING
            if weight < lightest or weight * dot(step.x, step.x) < _VAIN * target:
                weight, self._level = self._trusted_weight, self._level / 3  # x must get nearer
        elif error <= trusted and merit < value:
            weight = self._trusted_weight = _TRUSTING * weight
        else:
            excess = max(error, 0.0) / (trusted or 1.0) if gain > target / _LEVEL else 0.0
            weight *= float(np.clip(excess ** (1 / 3), *_DOUBTING))
        self._weight = max(weight, lightest)
