"""The primal-dual hybrid gradient method, as the LP solver PDLP runs it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

from ..._compiled import norm
from ...game import Candidate, Game
from .._averages import Average
from ..protocol import BaseMethod, Needs, any_costs
from .halpern import NECESSARY, OVERDUE, SUFFICIENT, halpern

_SHRINKING, _GROWTH = 0.3, 0.6  # exponents in the step's rule
_LEAST_MOVE = 1e-12
_LONGEST = 1e12  # times the first step


@dataclass(frozen=True)
class RestartedPdhg(BaseMethod):
    """PDHG with adaptive steps, weights and restarts (Applegate and others, 2021).

    Between restarts the average's gap is of the order of |A|_2 / t after t steps of two products.
    On a zero-sum game the restarts make it converge linearly. Where the players' sets are not both
    of size 1, it takes reflected Halpern steps in place of the average (Lu and Yang, 2024).
    """

    name: ClassVar[str] = "restarted-pdhg"
    needs: ClassVar[Needs] = Needs(costs=any_costs)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return halpern(game) if game.problem.has_units else self._averaged(game)

    def _averaged(self, game: Game) -> Iterator[Candidate]:
        ledger, x, y = game.ledger, game.start_x, game.start_y
        scores, gradient = ledger.independently(lambda: game.matvec(x), lambda: game.rmatvec(y))
        anchor, anchor_claim = (x, y), game.candidate(x, scores, y, gradient)
        yield anchor_claim
        is_zero_sum = game.problem.is_between_mixtures
        offset = float(y @ scores) * is_zero_sum  # a projection ignores it, but loses digits to it
        size = max(
            abs(scores - offset).max(),
            abs(gradient - offset).max() if is_zero_sum else norm(gradient),
        )
        step = first = 1 / (size or 1.0)
        weight, average, since, previous = 1.0, Average(ledger), 0, math.inf
        for k in count(2):
            new_x = game.x_cost.prox(
                ledger.add(x, -step / weight, gradient - offset), step / weight
            )
            new_scores = game.matvec(new_x)
            change = ledger.add(new_scores, -1, scores)
            pushed = ledger.add(y, step * weight, new_scores - offset + change)
            new_y = game.y_cost.prox(pushed, step * weight)
            ledger.reduction(x.size + y.size, 3)
            coupling = abs(ledger.dot(new_y - y, change))
            movement = weight * ledger.norm(new_x - x) ** 2 + ledger.norm(new_y - y) ** 2 / weight
            used, limit = step, movement / (2 * coupling) if coupling else math.inf
            step = min((1 - k**-_SHRINKING) * limit, (1 + k**-_GROWTH) * step, _LONGEST * first)
            if used > limit:
                continue
            last = [new_x, new_scores, new_y, game.rmatvec(new_y)]
            states, since = (last, average.add(*last, weight=used)), since + 1
            claims = [game.candidate(*state) for state in states]
            yield from claims
            best = int(_gap(claims[1]) < _gap(claims[0]))
            gap, before = _gap(claims[best]), _gap(anchor_claim)
            is_due = (
                gap < (NECESSARY if gap > previous else SUFFICIENT) * before or since > OVERDUE * k
            )
            (x, scores, y, gradient), previous = states[best] if is_due else last, gap
            if is_due:
                moves = norm(x - anchor[0]), norm(y - anchor[1])
                weight = (
                    math.sqrt(weight * moves[1] / moves[0]) if min(moves) > _LEAST_MOVE else weight
                )
                anchor, anchor_claim = (x, y), claims[best]
                average, since, previous = Average(ledger), 0, math.inf


def _gap(claim: Candidate) -> float:
    return claim.upper - claim.lower
