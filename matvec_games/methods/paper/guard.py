"""The guard, which lends the paper's rate to any method."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..._validation import require_positive
from ...game import Candidate, Game
from ...game.problem import Problem
from ...game.unit_game import RowNormExceeded
from ..protocol import BaseMethod, Needs, adapted, resolve_method
from .ball_acceleration import BallAcceleration

USUAL_ALLOWANCE = 4.0
_GRACE = 50  # products, before which no method is behind
_FALLBACK = BallAcceleration("fmm", sketch="adaptive")


@dataclass(frozen=True)
class Guarded(BaseMethod):
    """Any method, with the paper's rate of eps^(-2/3) products, under two assumptions.

    The method runs alone while it has spent at most 50 + `allowance` (R / gap)^(2/3) products,
    for rows of length R. While it is behind that schedule, `ball-fmm` gets as many products as it
    does, and the certificate takes the best of both. A step without a product counts as one.
    On an oracle with blocks, the method's products count by the blocks that they fill.

    The assumptions are measured, and not proved. They are that stopping on residuals
    ends each inner loop no later than the proof would, and that a warm start costs no more.

    Attributes:
        method: A method's name, or any object with `iterate`.
        allowance: The schedule's constant.
    """

    method: Any
    allowance: float = USUAL_ALLOWANCE

    def __post_init__(self) -> None:
        require_positive("allowance", self.allowance)
        _ = self._guarded

    @property
    def _guarded(self) -> BaseMethod:
        return adapted(resolve_method(self.method))

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"guarded {self._guarded.name}"

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return self._guarded.needs

    def takes(self, problem: Problem) -> bool:
        return self._guarded.takes(problem) and _FALLBACK.takes(problem)

    def check(self, game: Game) -> None:
        super().check(game)
        self._guarded.check(game)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        game.announce(self._guarded.name)
        return guarded(game, self._guarded.iterate(game), self.allowance)


def can_guard(game: Game) -> bool:
    return _FALLBACK.takes(game.problem)


def guarded(game: Game, steps: Iterator[Candidate], allowance: float) -> Iterator[Candidate]:
    oracle, fallback = game.oracle, _fallback(game)
    # The longest row that is known without a product; the theorem's R is no less.
    length = oracle.traits.row_norm or float(game.sizes.rows.max()) or 1.0
    spent, owed, is_alive = 0, 0.0, True
    while True:
        before = oracle.used
        if is_alive and owed <= 0:
            candidate = next(steps, None)
            # Full calls, not the ledger's rounds, which a resumed run would count differently.
            calls = math.ceil((oracle.used - before) / oracle.traits.block)
            is_alive, cost = candidate is not None, max(calls, 1)
            spent += cost
            yield candidate or Candidate()
            gap = min(game.upper - game.lower, 2 * length)
            is_behind = gap > 0 and spent > _GRACE + allowance * (length / gap) ** (2 / 3)
            if is_behind and _is_reachable(game):
                owed += cost
        elif (candidate := next(fallback, None)) is not None:
            owed -= max(oracle.used - before, 1)
            yield candidate
        elif is_alive:
            owed = -math.inf
        else:
            return


def _is_reachable(game: Game) -> bool:
    return not math.isfinite(game.lower) or game.target() > game.resolution(game.start_y)


def _fallback(game: Game) -> Iterator[Candidate]:
    game.announce(_FALLBACK.name)
    while True:
        game.start_from_best()
        try:
            yield from _FALLBACK.iterate(game)
            return
        except RowNormExceeded:  # the driver would restart the guarded method too
            continue
