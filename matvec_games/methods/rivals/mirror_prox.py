"""Nemirovski's mirror prox, the yardstick."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from ..._types import Vector
from ...game import Candidate, Game, RowSet
from ...game.unit_game import UnitGame
from .._averages import Average, starting_logits
from ..protocol import BaseMethod, Needs, on_simplices, on_unit_ball


def extragradient(game: Game, *, lazy: bool) -> Iterator[Candidate]:
    """Mirror prox; or, with `lazy`, dual extrapolation, which projects a running sum."""
    A, ledger, rows = UnitGame(game), game.ledger, game.row_set
    weight = math.sqrt(2 * rows.entropy_range)  # balances the two players' terms in the bound
    x = x_sum = game.start_x
    logits, average = starting_logits(game), Average(ledger)
    while True:
        y, logs = rows.softmax(logits, ledger)
        scores, gradient = A.products(x, y)
        yield A.candidate(x, scores, y, gradient)
        x_mid = ledger.to_ball(ledger.add(x, -1 / weight, gradient))
        y_mid, _ = rows.softmax(ledger.add(logs, weight, scores), ledger)
        scores, gradient = A.products(x_mid, y_mid)
        yield A.candidate(x_mid, scores, y_mid, gradient)
        yield A.candidate(*average.add(x_mid, scores, y_mid, gradient))
        x_sum = ledger.add(x_sum if lazy else x, -1 / weight, gradient)
        logits = ledger.add(logits if lazy else logs, weight, scores)
        x = ledger.to_ball(x_sum)


def _entropic(game: Game) -> Iterator[Candidate]:
    """Entropic for both players. The step is 1 / `size`, which doubles whenever it is too small."""
    ledger, size = game.ledger, game.payoffs.spread / 2 or 1.0
    domains, average = (game.row_set, cast(RowSet, game.x_cost)), Average(ledger)
    starts = game.start_y, game.start_x
    logits = [
        np.log(0.99 * start + 0.01 * domain.centre())
        for start, domain in zip(starts, domains, strict=True)
    ]

    def played(logits: list[Vector]) -> tuple[list[Vector], list[Vector]]:
        (y, y_logs), (x, x_logs) = (
            domain.softmax(part, ledger) for domain, part in zip(domains, logits, strict=True)
        )
        scores, gradient = game.products(x, y)
        return [x, scores, y, gradient], [y_logs, x_logs]

    def stepped(logs: list[Vector], state: list[Vector]) -> list[Vector]:
        return [
            ledger.add(logs[0], 1 / size, state[1] - state[1].max()),
            ledger.add(logs[1], -1 / size, state[3] - state[3].min()),
        ]

    while True:
        now, logs = played(logits)
        yield game.candidate(*now)
        middle, _ = played(stepped(logs, now))
        yield game.candidate(*middle)
        change = [ledger.add(new, -1, old) for new, old in zip(middle, now, strict=True)]
        noise = game.payoffs.rounding + 4 * game.oracle.noise
        if any(np.ptp(change[k + 1]) / 2 > size * np.abs(change[k]).sum() + noise for k in (0, 2)):
            size *= 2
            continue
        yield game.candidate(*average.add(*middle, weight=1 / size))
        logits = stepped(logs, middle)


@dataclass(frozen=True)
class MirrorProx(BaseMethod):
    """Extragradient steps, Euclidean for x and entropic for y (Nemirovski, 2004).

    After t steps of four products, the averaged pair has a gap of at most R sqrt(2 ln n) / t, for
    rows of norm at most R. Beyond the source, the last iterates are offered as candidates too.
    In a zero-sum game both steps are entropic, and the bound is spread * ln(n d) / (2 t).
    """

    name: ClassVar[str] = "mirror-prox"
    needs: ClassVar[Needs] = Needs(
        costs=lambda problem: on_unit_ball(problem) or on_simplices(problem)
    )

    def iterate(self, game: Game) -> Iterator[Candidate]:
        if game.x_cost.is_mixture:
            return _entropic(game)
        return extragradient(game, lazy=False)
