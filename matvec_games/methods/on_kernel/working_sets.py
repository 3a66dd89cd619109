"""Solves the dual a few hundred samples at a time, in float32 where that is safe."""

import math
from collections.abc import Generator

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Game
from ...game.pace import Pace
from .cache import Computed, RowCache, WholeMatrix, Within
from .dual import dual_of, signs_of
from .rounds import SIZE, Rounds

_AIM = 0.9  # of the allowed gap, which leaves room for float32's error
_LEAST_AIM = 1e-3
_MOST_UNCHECKED, _MOST_WITHIN = 4, 200  # rounds between two looks at the gap
_FIRST_SHRINKING, _SHRUNK = 30, 2  # after so many rounds, and where it drops half of the samples
_FALL = 10  # of the violation, after which the samples that were set aside are looked at
_RANK_SAMPLE, _NEGLIGIBLE = 256, 1e-7  # rows; and the share of the largest eigenvalue
_SPARE_SHARE = 0.2  # of the memory, for the shrunk problem's rows
# A run crawls if its gap has not halved in this many rounds, and as many as came before.
_PATIENCE, _LONG_PATIENCE = 40, 400
_PATIENCE_ON_ALL = 8  # a round on all samples at once is longer, and gets further


class WorkingSets:
    def __init__(self, game: Game, whole: WholeMatrix | None = None) -> None:
        self._game, self._dual = game, dual_of(game)
        dual, n = self._dual, game.shape[0]
        self._signs, self._is_ball = signs_of(game), game.y_cost.is_mixture
        entries = game.oracle.entries()
        cache, self._spare = (whole, int(_SPARE_SHARE * entries.memory)) if whole else self._cache()
        self._unit = float((entries.diagonal + dual.ridges).max()) or 1.0
        self._rounds = Rounds(dual, cache, np.zeros(n), np.zeros(n), self._unit, game.ledger)
        v = dual.to_y * self._first_y()
        self._rounds.move(np.flatnonzero(v), v[v != 0])

    def _cache(self) -> tuple[RowCache, int]:
        """An empty cache, and the bytes that it leaves to spare."""
        dual, oracle = self._dual, self._game.oracle
        limits = np.divide(1, dual.ridges, dual.high - dual.low, where=dual.ridges > 0)
        tiles = oracle.entries().tiles(heaviest=0.0 if self._is_ball else float(limits.max()))
        memory = max(oracle.entries().memory - tiles.nbytes, 0)
        spare = int(_SPARE_SHARE * memory)
        return RowCache(Computed(tiles, oracle), memory - spare, oracle), spare

    def _first_y(self) -> Vector:
        """On a row set, as few rows as the cap allows, since each costs a row of K."""
        game, rows = self._game, self._game.rows
        if not self._is_ball or np.count_nonzero(game.start_y) < rows.size:
            return game.start_y
        y = np.zeros(rows.size)
        for member in range(rows.groups):
            members = game.rng.permutation(np.flatnonzero(rows.group == member))
            count = min(members.size, max(1, math.ceil(rows.mass / rows.cap)))
            y[members[:count]] = rows.mass / count
        return y

    def iterate(self, patient: bool) -> Generator[Candidate, None, bool]:
        """Returns whether it gave up while another method might still do better."""
        game, aim = self._game, _AIM
        game.announce("working-sets")
        pace, rounds, distance = Pace(), 0, 1.0
        if self._rounds.takes_all:
            sweep, usual = 0, _PATIENCE_ON_ALL
        else:
            sweep, usual = -(-game.shape[0] // SIZE) * 4, _PATIENCE
        patience, may_factor = sweep + (_LONG_PATIENCE if patient else usual), not patient
        while aim > _LEAST_AIM:
            taken = yield from self._advance(rounds, distance)
            has_moved, rounds, v, image = (
                taken > 0,
                rounds + taken,
                self._rounds.v,
                self._rounds.image,
            )
            x, y = self._dual.flips * v, self._dual.to_y * v
            claim = game.candidate(x, self._signs * image, y, -image)
            gap, target = min(claim.upper, game.upper) - claim.lower, game.target(claim.lower)
            distance = min(gap / max(aim * target, 1e-300), 1e300)
            if claim.upper - claim.lower <= aim * target or not has_moved:
                yield self._checked(y)
                aim *= 0.7 if has_moved else 0.1
            else:  # too little to end the run, and never enough to outshine a true bound
                yield Candidate(x, claim.upper + target, y, claim.lower - target)
            if may_factor and rounds > patience:
                may_factor = False
                if distance > _FALL and self._has_low_rank():
                    break
            if pace.record(gap, rounds).idle > max(patience, pace.improved_at):
                break
        return True

    def _has_low_rank(self) -> bool:
        """Judged on a sample. Pairwise steps crawl on such a kernel, and factoring is quick."""
        n = self._game.shape[0]
        rows = self._game.rng.choice(n, min(n, _RANK_SAMPLE), replace=False)
        values = np.linalg.eigvalsh(self._rounds.cache.block(rows).astype(np.float64))
        self._game.ledger.eigendecomposition(rows.size)
        return bool(values[rows.size // 2] < _NEGLIGIBLE * values[-1])

    def _checked(self, y: Vector) -> Candidate:
        """One product in float64 proves both bounds, and rids the image of float32's errors."""
        game = self._game
        y = game.y_cost.feasible(y)
        x = -self._signs * y
        scores = game.matvec(x)
        self._rounds.reset(self._dual.to_y * y, self._signs * scores)
        return game.candidate(x, scores, y, -self._signs * scores)

    def _advance(self, rounds_so_far: int, distance: float) -> Generator[Candidate, None, int]:
        """Take more rounds between checks the further the gap is from its target.

        Returns their number, or 0 if nothing can move.
        """
        whole = self._rounds
        if rounds_so_far >= _FIRST_SHRINKING and distance > 1:
            worst, active = whole.survey()
            room = self._spare // whole.cache.dtype.itemsize
            if 0 < _SHRUNK * active.size < whole.v.size and active.size**2 <= 2 * room:
                return (yield from self._advance_within(active, worst / min(_FALL, 2 * distance)))
        taken, most = 0, 1 if whole.takes_all else _MOST_UNCHECKED
        while taken < min(1 + math.log(max(distance, 1), _FALL), most) and whole.take():
            taken += 1
            yield Candidate()
        return taken

    def _advance_within(self, active: Array, goal: float) -> Generator[Candidate, None, int]:
        """Shrinking: rounds on the samples that may still move, whose rows are much shorter."""
        whole, game = self._rounds, self._game
        cache = RowCache(Within(whole.cache, active), self._spare, game.oracle)
        part = Rounds(
            self._dual.within(active),
            cache,
            whole.v[active],
            whole.image[active],
            self._unit,
            game.ledger,
        )
        taken = 0
        while taken < _MOST_WITHIN and (taken % 4 or part.survey()[0] > goal) and part.take():
            taken += 1
            yield Candidate()
        change = (part.v - whole.v[active]) * self._dual.flips[active]
        whole.move(active[change != 0], part.v[change != 0])
        return taken or int(whole.take())
