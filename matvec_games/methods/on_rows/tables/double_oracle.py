"""Grows both players' supports around an exact solve of the game between them."""

from collections.abc import Iterator

import numpy as np

from ...._types import Array, Vector
from ....game import Candidate, Game
from ...rivals.restarted_pdhg import RestartedPdhg
from .interior import solve_table
from .table import Table

_FEW = 24  # strategies that a round adds on each side, at least
_GROWTH = 0.6  # or this share of those in use
_INNER_SHARE = 0.02  # of the gap, to which the small game is solved
_AIM = 0.1  # of the target
_IN_USE = 1e-3  # of an even share
_MOST_ENTRIES = 1 << 25  # of the strategies' rows and columns that are held
_BLAS_LEAD = 30  # multiply-adds in a factorisation for the time of one in a product
_INTERIOR_STEPS, _STEP_OVERHEAD = 12, 300_000  # the second is a first-order step's, in entries
_HEAD_START = 60  # first-order steps that a round may cost before they get their turn


class _Side:
    """One player's strategies in the small game, with their whole rows or columns."""

    def __init__(self, table: Table, side: int, size: int, other: int) -> None:
        self._table, self._side = table, side
        self._is_first = table.firsts[side] == np.arange(size)
        self.held: Array = np.zeros(0, int)
        self.lines = np.zeros((0, other))
        self._dropped = np.zeros(size, int)

    def renew(self, weights: Vector, gains: Vector) -> bool:
        """Drop idle strategies and add the best replies. Returns whether any of those beat all held."""
        is_used = weights > _IN_USE / max(weights.size, 1)
        count = max(_FEW, int(_GROWTH * np.count_nonzero(is_used)))
        is_open = self._is_first.copy()
        is_open[self.held] = False
        others = np.flatnonzero(is_open)
        has_better = bool(
            others.size and gains[others].max() > gains[self.held].max(initial=-np.inf)
        )
        if others.size > count:
            others = others[np.argpartition(-gains[others], count)[:count]]
        # A strategy that has come back twice stays, so that the rounds cannot cycle.
        is_kept = is_used | (self._dropped[self.held] >= 2) | (self.held.size <= 2 * _FEW)
        if self.held.size:
            is_kept |= (
                gains[self.held] >= np.median(gains[self.held][~is_used])
                if not is_used.all()
                else True
            )
        self._dropped[self.held[~is_kept]] += 1
        self.held = np.concatenate([self.held[is_kept], others])
        self.lines = np.concatenate([self.lines[is_kept], self._table.lines(self._side, others)])
        return has_better

    def seed(self, strategy: Vector, gains: Vector) -> None:
        """Start again from a strategy's support and the best replies."""
        used = np.flatnonzero((strategy > 0) & self._is_first)
        self.held, self.lines = used, self._table.lines(self._side, used)
        self.renew(np.ones(used.size), gains)

    def whole(self, weights: Vector) -> Vector:
        return self._table.shared(self._side, np.bincount(self.held, weights, self._is_first.size))


def on_table(game: Game) -> Iterator[Candidate]:
    """Where the supports grow large, first-order steps get as much time as the rounds do."""
    game.announce("double-oracle")
    (n, d), ledger, table = game.shape, game.ledger, Table(game)
    rows, columns = _Side(table, 0, n, d), _Side(table, 1, d, n)
    x, y = table.shared(1, game.start_x), table.shared(0, game.start_y)
    scores, losses = game.matvec(x), game.rmatvec(y)
    yield game.candidate(x, scores, y, losses)
    rows.renew(np.zeros(0), scores)
    columns.renew(np.zeros(0), -losses)
    first_order, gap, aim = _first_order(game, table), game.upper - game.lower, _AIM
    while aim > 1e-9:
        small, large = sorted((rows.held.size, columns.held.size))
        work = _INTERIOR_STEPS * small**2 * (large + small / 3) / _BLAS_LEAD
        steps = (
            work / (2 * game.oracle.traits.cost + _STEP_OVERHEAD) if game.oracle.traits.cost else 0
        )
        if rows.lines.size + columns.lines.size > _MOST_ENTRIES + 2 * _FEW * (n + d):
            yield from first_order
            return
        if steps > _HEAD_START:
            yield from (claim for _, claim in zip(range(2 * int(steps)), first_order, strict=False))
        finest = aim * max(game.target(), game.resolution(y))
        accuracy = max(_INNER_SHARE * gap, finest)
        block = rows.lines[:, columns.held]
        inner_x, inner_y = solve_table(
            block, accuracy, accuracy == finest or small <= 4 * _FEW, game.oracle
        )
        scores, losses = ledger.apply(columns.lines.T, inner_x), ledger.apply(rows.lines.T, inner_y)
        claim = game.candidate(columns.whole(inner_x), scores, rows.whole(inner_y), losses)
        yield claim
        gap = min(gap, claim.upper - claim.lower)
        if not (rows.renew(inner_y, scores) | columns.renew(inner_x, -losses)):
            gap, aim = 0.0, aim / 100 if accuracy == finest else aim


def _first_order(game: Game, table: Table) -> Iterator[Candidate]:
    game.announce(RestartedPdhg.name)
    for x, upper, y, lower in RestartedPdhg().iterate(game):
        assert x is not None and y is not None
        yield Candidate(table.shared(1, x), upper, table.shared(0, y), lower)
