"""The model that is tuned for the unit ball, where only x's direction matters."""

from collections import deque
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from ...._compiled import dot, norm
from ...._types import Vector
from ....game import Candidate, Game
from ..gram_span import span_for
from ..rough_span import RoughSpan, is_worth_it
from ..span import Gradient, block_width
from .blocks import companions
from .lengths import RowLengths
from .mixture import Mixture
from .model import Model

MIXED = 24
"""Recent y that the lower bound mixes."""

# Tuned on text, images and transforms; the count of products changes slowly with each.
_FIRST_TEMPERATURE = 0.003
_FAST_COOLING, _SLOW_COOLING = 0.4, 0.9  # before and after the gap is within _CLOSE of the value
_CLOSE, _BLOCK_COOLING = 0.8, 2  # the second is the power of the cooling, with blocks
_BIAS_SHARE, _UNEVEN_BIAS_SHARE = 0.3, 0.15
_OVERSHOOT, _WARMING = 2.2, 1.2
_NEWTON_ACCURACY, _MOST_NEWTON_STEPS = 0.3, 30
_ROUNDING = 1e-6  # a residual below this share of the gradient may be out of Newton's reach
_FIRST_WEIGHING, _LAST_WEIGHING = 8, 128  # directions; the rows are weighed at each doubling
_FORMED_AT = 0.6  # of the last gap: forming x takes a pass over the long directions
_FIRST_POLISH_AT, _POLISH_STEPS = 8, 16


def on_unit_ball(game: Game, capacity: int, mixed: int) -> Iterator[Candidate]:
    y, space = game.start_y, game.problem.space
    g = game.rmatvec(y)
    yield game.candidate(None, None, y, g)
    if (length := space.adjoint_length(y, g)) > 0:
        yield from _Run(game, capacity, mixed, -space.adjoint_as_x(y, g), length).steps()


def _known_before(game: Game, first: Vector) -> list[tuple[Vector, Vector]]:
    """Remembered products, up to a run that began as this one does: that is retraced for free."""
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
        self.span = kind(game, capacity, unit=unit, dtype=np.float64 if known else np.float32)
        self.span.start(*((game.start_x,) if has_x else (descent, -y)))
        self.span.recall(known)
        self.unformed: tuple[float, Vector] | None = None
        """The best upper bound, and its coordinates, if that x has not been formed."""
        game.state.salvage = lambda: game.observe(self._best_x())
        spread = 0.0 if has_x else float(self.span.products[0].std())
        temperature = _FIRST_TEMPERATURE * (spread + 1) / float(y @ y)
        self.model = Model(game, self.span, np.eye(1, self.span.size)[0], y, temperature)
        self.mixture = Mixture(self.span, mixed, game.shape[0], game.ledger)
        self.moves: deque[Vector] = deque(maxlen=capacity // 4)
        # Its own bounds steer it, so that its queries do not depend on the tolerance.
        self.lower, self.upper = -1.0, 0.0
        self.polish_gain = 1 / _FIRST_POLISH_AT
        self.width = 1
        self.last_y = y
        self.lengths, self.weigh_at, self.is_uneven = RowLengths(game), _FIRST_WEIGHING, False

    def steps(self) -> Iterator[Candidate]:
        game, span, model = self.game, self.span, self.model
        residual = 1.0
        while True:
            self.width = block_width(game, span.size, span.capacity)
            self._weigh_rows()
            if span.sharpen_for(self.upper - self.lower):
                model.restart(model.z)
            start = model.z
            for _ in range(_MOST_NEWTON_STEPS):
                model.newton_step()
                game.oracle.check_time()
                if converged := model.residual() <= _NEWTON_ACCURACY * residual:
                    break
            self.moves.append(model.z - start)
            upper = model.upper()
            if upper < self.upper:
                self.upper, self.unformed = upper, (upper, model.z)
            yield from self._finish(upper)
            if span.size + self.width > span.capacity < game.shape[1]:
                yield self._best_x()
                self._restart()
                upper = model.upper()
            y = model.y
            x, coordinates, length, rest, extend, _ = self._gradient(y)
            if x is not None:
                self.unformed = None
            elif self.upper - self.lower < _FORMED_AT * (game.upper / self.unit - self.lower):
                yield self._best_x()
            yield Candidate(x, upper * self.unit + self.noise, y, -length * self.unit - self.noise)
            if extend:
                size = span.size
                extend()
                model.extend(span.size - size)
                coordinates = np.concatenate([coordinates, [rest]])
            best, best_length = self.mixture.add(y, coordinates, rest)
            if best_length < length:
                yield Candidate(y=best, lower=-best_length * self.unit - self.noise)
            self.lower = max(self.lower, -length, -best_length)
            if converged or rest < _ROUNDING * length:
                self._tighten(upper, length, best)
            else:  # so cold that Newton's method crawls, as near a degenerate value of 0
                model.recentre(best, 2 * model.temperature)
            residual = max(rest, 1e-9 * length)

    def _best_x(self) -> Candidate:
        if not self.unformed:
            return Candidate()
        (upper, z), self.unformed = self.unformed, None
        return Candidate(self.span.point(z), upper * self.unit + self.noise)

    def _gradient(self, y: Vector) -> Gradient:
        """With companions, where the call has room for them."""
        span, model, others = self.span, self.model, None
        if (count := min(self.width, span.capacity - span.size) - 1) > 0:
            others, self.last_y = companions(self.game, span, model, self.last_y, count), y
        return span.take_gradient(y, model.inner, model.z, others=others)

    def _weigh_rows(self) -> None:
        """Smooth each row in proportion to its squared length, as if all had length 1."""
        if self.weigh_at <= min(self.span.size, _LAST_WEIGHING * self.width):
            self.weigh_at = 2 * self.span.size
            if (ease := self.lengths.ease(self.span.products)) is not None:
                self.model.reweigh(ease)
                self.is_uneven = True

    def _tighten(self, upper: float, length: float, best: Vector) -> None:
        """Once the smoothing, not the span, is what keeps the gap open, move and cool it.

        Too cold a smoothing gives y far worse than the best, and poor directions: then warm it.
        """
        model, size = self.model, self.span.length(self.model.z)
        mean = self.game.ledger.dot(model.y, model.scores) / size if size else -length
        gap = self.upper - self.lower
        bias = model.weighted_excess(mean) if size and self.is_uneven else upper - mean
        if (
            length + mean
            <= (_UNEVEN_BIAS_SHARE if self.is_uneven else _BIAS_SHARE) * bias + 1e-15 * length
        ):
            cooling = _SLOW_COOLING if gap < -_CLOSE * self.lower else _FAST_COOLING
            cooling **= _BLOCK_COOLING if self.width > 1 else 1
            coldest = max(1e-3 * length**2, 1e-18 * (self.game.scale / self.unit) ** 2, 1e-30)
            model.recentre(best, max(cooling * model.temperature, coldest))
        elif length > _OVERSHOOT * -self.lower:
            model.recentre(model.centre, _WARMING * model.temperature)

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
            model.recentre(model.y, model.temperature / 2)
            model.newton_step()
            game.oracle.check_time()
            if (found := model.upper()) < best:
                best, best_z = found, model.z
            if best - lower <= target:
                break
        self.polish_gain = 0.9 * (best - lower) / (upper - lower)
        yield Candidate(span.point(best_z), best * self.unit + self.noise)

    def _restart(self) -> None:
        """Keep x, the best gradient, the latest moves and the stiffest directions."""
        k, model = self.span.size, self.model
        moves = [np.pad(move, (0, k - move.size)) for move in self.moves]
        stiff = np.linalg.eigh(model.hessian())[1][:, k - k // 4 :]
        kept = np.column_stack([model.z, self.mixture.coordinates, *moves, stiff])
        gradient = self.mixture.coordinates.copy()
        to_new = self.span.restart(kept)
        self.mixture.restart(to_new @ gradient)
        self.moves = deque((to_new @ move for move in moves), self.moves.maxlen)
        model.restart(to_new @ model.z)
