"""The double oracle method: row and column generation around an exact solve of a small game."""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from ...._arrays import MOST_COPIED
from ...._types import Array, Vector
from ....game import Candidate, Game
from ...first_order.restarted_pdhg import RestartedPdhg
from .interior import solve_table
from .table import Table

_FEW = 24  # strategies that a round adds on each side, at least
_GROWTH, _SEEDED_GROWTH = 0.6, 0.2  # or this share of those in use
_INNER_SHARE = 1e-3  # of the gap, to which the small game is solved
_AIM, _LEAST_AIM = 0.1, 1e-9  # of the target
_IDLE_MASS = 3e-3  # the lightest strategies that together weigh this much count as idle
_STEP_OVERHEAD = 500_000  # of a first-order step, in entries
_HEAD_START, _LATER_START = 15, 500  # first-order steps that a round may cost before their turn
_SMALL = 200  # strategies; polishing so small a game takes no time
_LEAST_TURN, _FIRST_ORDER_SHARE = 60, 0.25


class _Side:
    """One player's strategies in the small game."""

    def __init__(self, table: Table, side: int, size: int) -> None:
        self._table, self._side = table, side
        self._is_first = table.firsts[side] == np.arange(size)
        self.held: Array = np.zeros(0, int)
        self._dropped = np.zeros(size, int)

    def renew(self, weights: Vector, gains: Vector, growth: float, may_drop: bool) -> bool:
        """Drop idle strategies and add the best replies. True if any of those beats all held."""
        order, own = np.argsort(weights), gains[self.held]
        is_kept = np.ones(weights.size, bool)
        idle = order[: np.searchsorted(np.cumsum(weights[order]), _IDLE_MASS)]
        count = max(_FEW, int(growth * (weights.size - idle.size)))
        # The idle ones that come nearest to paying stay. So does one that has come back twice,
        # so that the rounds cannot cycle.
        idle = idle[np.argsort(own[idle])][: max(0, idle.size - count) * may_drop]
        is_kept[idle] = self._dropped[self.held[idle]] >= 2
        is_open = self._is_first.copy()
        is_open[self.held] = False
        others = np.flatnonzero(is_open)
        has_better = bool(others.size and gains[others].max() > own.max(initial=-np.inf))
        if others.size > count:
            others = others[np.argpartition(-gains[others], count)[:count]]
        self._dropped[self.held[~is_kept]] += 1
        self.held = np.sort(np.concatenate([self.held[is_kept], others]))
        return has_better

    def seed(self, strategy: Vector, gains: Vector) -> None:
        """Start again from a strategy's support and the best replies."""
        self.held = np.flatnonzero((strategy > 0) & self._is_first)
        self.renew(np.ones(self.held.size), gains, _SEEDED_GROWTH, False)

    def whole(self, weights: Vector) -> Vector:
        strategy = np.zeros(self._is_first.size)
        strategy[self.held] = weights
        return self._table.shared(self._side, strategy)


def on_table(game: Game) -> Iterator[Candidate]:
    game.announce("double-oracle")
    return _DoubleOracle(game).rounds()


class _DoubleOracle:
    """Where the supports grow large, first-order steps get a turn, and may point them out."""

    def __init__(self, game: Game) -> None:
        self._game, self._table, (n, d) = game, Table(game), game.shape
        self._rows, self._columns = _Side(self._table, 0, n), _Side(self._table, 1, d)
        self._first_order, self._growth, self._gap = self._first_order_steps(), _GROWTH, np.inf
        self._next_turn = _HEAD_START

    def rounds(self) -> Iterator[Candidate]:
        game, rows, columns, aim = self._game, self._rows, self._columns, _AIM
        x, y = self._table.shared(1, game.start_x), self._table.shared(0, game.start_y)
        weights: tuple[Vector, Vector] = np.zeros(0), np.zeros(0)
        while aim > _LEAST_AIM:
            scores, losses = game.matvec(x), game.rmatvec(y)
            yield (claim := game.candidate(x, scores, y, losses))
            gap = claim.upper - claim.lower
            may_drop, finest = gap < self._gap, aim * max(game.target(), game.resolution(y))
            self._gap = min(self._gap, gap) if rows.held.size else np.inf
            has_row = rows.renew(weights[1], scores, self._growth, may_drop)
            if not (columns.renew(weights[0], -losses, self._growth, may_drop) or has_row):
                gap, aim = 0.0, aim / 10
            if rows.held.size * columns.held.size > MOST_COPIED:
                yield from self._first_order
                return
            yield from self._first_order_turn()
            accuracy = max(_INNER_SHARE * min(self._gap, gap), finest)
            block = self._table.block(rows.held, columns.held)
            weights = solve_table(
                block, accuracy, accuracy == finest or sum(block.shape) <= _SMALL, game.oracle
            )
            x, y = columns.whole(weights[0]), rows.whole(weights[1])

    def _first_order_turn(self) -> Generator[Candidate, None, None]:
        game = self._game
        small, large = sorted((self._rows.held.size, self._columns.held.size))
        # About twelve factorisations, at eight times the speed of a product.
        work = 1.5 * small**2 * (large + small / 3)
        steps = work / (2 * (game.oracle.traits.cost or 0) + _STEP_OVERHEAD)
        if steps < self._next_turn:
            return
        self._next_turn = _LATER_START
        end = game.oracle.used + 2 * max(_LEAST_TURN, _FIRST_ORDER_SHARE * steps)
        while game.oracle.used < end:  # a claim may be many steps after the last
            yield (claim := next(self._first_order))
        x, upper, y, lower = claim
        assert x is not None and y is not None
        if upper - lower < self._gap / 2 and self._growth == _GROWTH:
            self._rows.seed(y, game.matvec(x))
            self._columns.seed(x, -game.rmatvec(y))
            self._gap, self._growth = 0.0, _SEEDED_GROWTH  # the next round may well be the last
            if self._rows.held.size * self._columns.held.size > MOST_COPIED:
                yield from self._first_order

    def _first_order_steps(self) -> Iterator[Candidate]:
        self._game.announce(RestartedPdhg.name)
        for x, upper, y, lower in islice(RestartedPdhg().iterate(self._game), 1, None):
            assert x is not None and y is not None
            yield Candidate(self._table.shared(1, x), upper, self._table.shared(0, y), lower)
