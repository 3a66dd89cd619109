"""`Subspace` on the unit ball, where only x's direction matters.

It is the proximal method of multipliers on y, with x restricted to the span. The proximal centre
moves to the best mixture of recent y, which removes the smoothing's bias. Each row is smoothed in
proportion to its squared norm, so that unequal rows cost little.
"""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from ...._compiled import dot, norm
from ...._types import Vector
from ....game import Candidate, Game
from ..gram_span import span_for
from ..lagged_span import LaggedSpan, can_lag
from ..rough_span import RoughSpan, is_worth_it
from ..span import Gradient
from .blocks import companions
from .lengths import RowLengths
from .mixture import Mixture
from .model import Model

MIXED = 24
"""Recent y that the lower bound mixes."""

# Tuned on text, images and transforms; the count of products changes slowly with each.
_FIRST_SMOOTHING = 0.003
_FAST_DECAY, _SLOW_DECAY = 0.4, 0.9  # of the smoothing, before and after the relative gap is 0.8
_BIAS_SHARE = 0.3  # of the smoothing's bias: the span's error must be below it for a decay
_OVERSHOOT, _GROWTH = 2.2, 1.2  # a y so much worse than the best makes the smoothing grow so much
_NEWTON_ACCURACY, _MOST_NEWTON_STEPS = 0.3, 30
_OUT_OF_REACH = 1e-6  # a residual below this share of the gradient may be too fine for Newton
_FORMED_AT = 0.6  # of the last gap: forming x takes a pass over the long directions
_POLISH_STEPS = 16


def on_unit_ball(game: Game, capacity: int, mixed: int) -> Iterator[Candidate]:
    y, space = game.start_y, game.problem.space
    g = game.rmatvec(y)
    yield game.candidate(None, None, y, g)
    if (length := space.adjoint_length(y, g)) > 0:
        yield from _Run(game, capacity, mixed, -space.adjoint_as_x(y, g), length).steps()


def _known_before(game: Game, first: Vector) -> list[tuple[Vector, Vector]]:
    """Remembered products, up to a run that began as this one does: that is replayed for free."""
    least = (1 - 1e-13) * norm(first)
    pairs = game.recalled(False)[1:]  # the first is only a probe
    return list(takewhile(lambda pair: dot(pair[0], first) < least * norm(pair[0]), pairs))


class _Run:
    """All of it is in units of the first gradient's length, so that A's units do not matter."""

    def __init__(self, game: Game, capacity: int, mixed: int, descent: Vector, unit: float) -> None:
        self.game, self.unit, self.noise = game, unit, game.oracle.noise
        y, has_x = game.start_y, bool(game.start_x.any())
        known = _known_before(game, game.start_x if has_x else descent)
        kind = RoughSpan if is_worth_it(game) and not known else span_for
        kind = LaggedSpan if can_lag(game) else kind
        self.span = kind(game, capacity, unit=unit, dtype=np.float64 if known else np.float32)
        self.span.start(*((game.start_x,) if has_x else (descent, -y)))
        self.span.recall(known)
        self.unformed: tuple[float, Vector] | None = None
        """The best upper bound, and its coordinates, if that x has not been formed."""
        game.if_cut_short(lambda: game.observe(self._best_x()))
        spread = 0.0 if has_x else float(self.span.products[0].std())
        smoothing = _FIRST_SMOOTHING * (spread + 1) / float(y @ y)
        self.model = Model(game, self.span, np.eye(1, self.span.size)[0], y, smoothing)
        self.mixture = Mixture(self.span, mixed, game.shape[0], game.ledger)
        # Its own bounds steer it, so that its queries do not depend on the tolerance.
        self.lower, self.upper = -1.0, 0.0
        self.polish_gain = 1 / 8
        """The share of the gap that polishing is expected to leave."""
        self.width = 1
        self.last_y = y
        self.lengths, self.precondition_at, self.is_uneven = RowLengths(game), 8, False

    def steps(self) -> Iterator[Candidate]:
        game, span, model = self.game, self.span, self.model
        residual = 1.0
        while True:
            self.width = span.block
            self._precondition()
            if span.sharpen_for(self.upper - self.lower):
                model.restart(model.z)
            start = model.z
            for _ in range(_MOST_NEWTON_STEPS):
                model.newton_step()
                game.oracle.check_time()
                if converged := norm(model.gradient()) <= _NEWTON_ACCURACY * residual:
                    break
            span.moves.append(model.z - start)
            upper = model.upper()
            if upper < self.upper:
                self.upper, self.unformed = upper, (upper, model.z)
            yield from self._finish(upper)
            if span.extent + self.width > span.capacity < game.shape[1]:
                yield self._best_x()
                self._restart()
                upper = model.upper()
            y, size = model.y, span.size
            x, coordinates, length, rest, extend, _ = self._gradient(y)
            if x is not None:
                self.unformed = None
            elif self.upper - self.lower < _FORMED_AT * (game.upper / self.unit - self.lower):
                yield self._best_x()
            yield Candidate(x, upper * self.unit + self.noise, y, -length * self.unit - self.noise)
            if extend:
                extend()
                coordinates = np.concatenate([coordinates, [rest]])
            if span.size > size:
                model.extend(span.size - size)
            best, best_length = self.mixture.add(y, coordinates, rest)
            if best_length < length:
                yield Candidate(y=best, lower=-best_length * self.unit - self.noise)
            self.lower = max(self.lower, -length, -best_length)
            if converged or rest < _OUT_OF_REACH * length:
                self._tighten(upper, length, best)
            else:  # so little smoothing that Newton's method fails, as near a degenerate value of 0
                model.recentre(best, 2 * model.smoothing)
            residual = max(rest, 1e-9 * length)

    def _best_x(self) -> Candidate:
        if not self.unformed:
            return Candidate()
        (upper, z), self.unformed = self.unformed, None
        return Candidate(self.span.point(z), upper * self.unit + self.noise)

    def _gradient(self, y: Vector) -> Gradient:
        """With companions, where the call has room for them."""
        span, model, others = self.span, self.model, None
        if (count := min(self.width, span.capacity - span.extent) - 1) > 0:
            others, self.last_y = companions(self.game, span, model, self.last_y, count), y
        return span.take_gradient(y, model.inner, model.z, others=others)

    def _precondition(self) -> None:
        """Smooth each row in proportion to its squared length, as if all had length 1."""
        if self.precondition_at <= self.span.size:  # at each doubling of the span
            self.precondition_at = 2 * self.span.size
            if (scaling := self.lengths.scaling(self.span.products)) is not None:
                self.model.precondition(scaling)
                self.is_uneven = True

    def _tighten(self, upper: float, length: float, best: Vector) -> None:
        """Once the smoothing, not the span, keeps the gap open, recentre and reduce it."""
        model, size = self.model, self.span.length(self.model.z)
        mean = self.game.ledger.dot(model.y, model.scores) / size if size else -length
        gap = self.upper - self.lower
        bias = model.weighted_excess(mean) if size and self.is_uneven else upper - mean
        # A lagging y overshoots more, and so does one on rows of unequal norms.
        share = _BIAS_SHARE / (5 if can_lag(self.game) else 2 if self.is_uneven else 1)
        if length + mean <= share * bias + 1e-15 * length:
            decay = _SLOW_DECAY if gap < -0.8 * self.lower else _FAST_DECAY
            decay **= min(self.width, 2)  # a block gains more in a step
            least = max(1e-3 * length**2, 1e-18 * (self.game.scale / self.unit) ** 2, 1e-30)
            model.recentre(best, max(decay * model.smoothing, least))
        elif length > _OVERSHOOT * -self.lower and not can_lag(self.game):
            model.recentre(model.centre, _GROWTH * model.smoothing)

    def _finish(self, upper: float) -> Iterator[Candidate]:
        """Near the end, look for a better x in the span by solving with less smoothing."""
        game, span = self.game, self.span
        target, lower = game.target() / self.unit, (game.lower - self.noise) / self.unit
        if upper - lower <= target:
            yield Candidate(span.point(self.model.z), upper * self.unit + self.noise)
        if not 0 < self.polish_gain * (upper - lower) <= min(target, -0.5 * lower):
            return
        model, best, best_z = self.model.branch(), upper, self.model.z
        for _ in range(_POLISH_STEPS):
            model.recentre(model.y, model.smoothing / 2)
            model.newton_step()
            game.oracle.check_time()
            if (found := model.upper()) < best:
                best, best_z = found, model.z
            if best - lower <= target:
                break
        self.polish_gain = 0.9 * (best - lower) / (upper - lower)
        yield Candidate(span.point(best_z), best * self.unit + self.noise)

    def _restart(self) -> None:
        points = [self.model.z, self.mixture.coordinates]
        z, gradient = self.span.restart(points, self.model.hessian())
        self.mixture.restart(gradient)
        self.model.restart(z)
