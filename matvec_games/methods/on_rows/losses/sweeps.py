"""Dual coordinate descent for a soft margin (Hsieh and others, 2008), a plane on each thread."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ...._compiled import dot, in_threads, kernel, threads_for
from ...._types import Array, Vector
from ....costs.sample_weights import sample_weights
from ....game import Candidate, Game
from ....game.bounds import claimed
from ....ledger import tree_depth
from ....oracles.prefetch import CACHE_LINE, prefetch
from ....oracles.views import Lines

_SLICE_ENTRIES = 150_000_000  # compiled loops return this often, so that limits and Ctrl-C can act
_BALANCE = 0.05  # the penalty on unequal class sums, over a centred row's squared length
_RECHECK_AT = 0.02  # all rows are visited again when the gap on the rest has fallen by this factor
_MOST_UNCHECKED = 8  # or after this many times the work of doing so
_AIM = 0.6  # of the allowed gap, since the sweeps only estimate it
_ROW_OVERHEAD = 20  # a visit's cost beside its entries, in entries


class _Data(NamedTuple):
    """The samples are centred without being changed, through `along` = X @ mean."""

    lines: Lines
    along: Vector
    mean_square: float
    balance: float
    inverse_curvature: Vector
    weights: Vector
    caps: Vector
    ridges: Vector
    rows: Array
    """Those with any weight."""


# The entries of a plane's state. u = X.T (signs * y), and w = u - IMBALANCE * mean.
_IMBALANCE, _MEAN_U, _INTERCEPT, _KEPT, _BAND, _GAP, _DUAL, _CHECKED, _UNCHECKED, _DONE = range(10)


@kernel
def _sweep(
    data: _Data, signs: Vector, y: Vector, u: Vector, order: Array, state: Vector
) -> tuple[int, float, float]:
    """One pass over the kept rows. Returns the entries read, and the gap and the dual's gain.

    Rows that a bound holds by more than the last pass's worst violation are moved out of `order`.
    """
    (starts, indices, values, dense), along, mean_square, balance = data[:4]
    inverse_curvature, weights, caps, ridges = data[4:8]
    imbalance, mean_u, band = state[_IMBALANCE], state[_MEAN_U], state[_BAND]
    count, kept, work, gap, gain, worst = int(state[_KEPT]), 0, 0, 0.0, 0.0, 0.0
    for t in range(count):
        if t + 6 < count:
            ahead = order[t + 6]
            prefetch(y, ahead)
            prefetch(starts, ahead)
            prefetch(along, ahead)
            ahead = order[t + 2]
            for position in range(starts[ahead], starts[ahead + 1], CACHE_LINE // 8):
                prefetch(values, position)
            if not dense:
                for position in range(starts[ahead], starts[ahead + 1], CACHE_LINE // 4):
                    prefetch(indices, position)
        i = order[t]
        first, end, score = np.uint64(starts[i]), np.uint64(starts[i + 1]), 0.0
        if dense:
            for k in range(end - first):
                score += values[first + k] * u[k]
        else:
            for k in range(first, end):
                score += values[k] * u[indices[k]]
        score += imbalance * (mean_square + balance - along[i]) - mean_u + state[_INTERCEPT]
        slack, old, ridge = 1 - signs[i] * score, y[i], ridges[i]
        short, pull = max(slack, 0.0), slack - ridge * old
        gap += weights[i] * short * (short if ridge else 1.0) - old * (slack - ridge * old / 2)
        new = min(max(old + pull * inverse_curvature[i], 0.0), caps[i])
        work += starts[i + 1] - starts[i] + _ROW_OVERHEAD
        if new != old or abs(pull) <= band:
            order[kept] = i
            kept += 1
        if new == old:
            continue
        gain += (new - old) * (pull - (new - old) / inverse_curvature[i] / 2)
        worst, y[i], weight = max(worst, abs(pull)), new, (new - old) * signs[i]
        if dense:
            for k in range(end - first):
                u[k] += weight * values[first + k]
        else:
            for k in range(first, end):
                u[indices[k]] += weight * values[k]
        imbalance += weight
        mean_u += weight * along[i]
    # The multiplier's step, and what it does to the dual.
    state[_INTERCEPT] += balance * imbalance
    state[_IMBALANCE], state[_MEAN_U], state[_KEPT], state[_BAND] = imbalance, mean_u, kept, worst
    return work, gap, gain - balance * imbalance**2


@kernel
def _advance(
    data: _Data, signs: Vector, y: Vector, u: Vector, order: Array, state: Vector, seed: int,
    rtol: float, eps: float, most_work: float,
) -> tuple[int, int]:  # fmt: skip
    """Sweep until a pass over all rows finds the gap small. Returns the entries and rows read."""
    work, visits, n = 0, 0, data.rows.size
    whole = data.lines.starts[-1] + _ROW_OVERHEAD * n
    while work < most_work:
        count = int(state[_KEPT])
        for t in range(count - 1, 0, -1):  # a repeated order converges several times slower
            seed = (seed * 48271) % 2147483647
            other = (seed * (t + 1)) >> 31
            order[t], order[other] = order[other], order[t]
        spent, gap, gain = _sweep(data, signs, y, u, order, state)
        work, visits = work + spent, visits + count
        state[_DUAL] += gain
        state[_UNCHECKED] += spent
        target = max(eps, rtol * state[_DUAL])
        if count == n:
            state[_GAP], state[_CHECKED], state[_UNCHECKED] = gap, gap, 0
            if gap <= target:
                state[_DONE] = 1
                break
        elif (
            gap <= max(target, _RECHECK_AT * state[_CHECKED])
            or state[_UNCHECKED] > _MOST_UNCHECKED * whole
        ):
            order[:], state[_KEPT] = data.rows, n
    return work, visits


class Sweeps:
    """The intercept is the multiplier of an augmented Lagrangian for the classes' sums."""

    def __init__(self, game: Game) -> None:
        self._game, self._problem, view = game, game.problem, game.oracle.rows()
        self._costs = sample_weights(game.problem.plane_costs)
        self._signs = np.array([cost.signs for cost in self._costs])
        losses, (n, d), k = self._costs[0], game.oracle.shape, self._problem.planes
        self._mean, along, squares = np.zeros(d), np.zeros(n), view.norms**2
        if losses.has_intercept:
            self._mean = game.oracle.rmatvec(losses.weights / losses.weights.sum())
            along = game.oracle.matvec(self._mean)
        mean_square = dot(self._mean, self._mean)
        centred = np.maximum(squares - 2 * along + mean_square, 1e-12 * squares)
        balance = _BALANCE * float(centred.mean() or 1.0) * losses.has_intercept
        inverse = 1 / np.maximum(centred + balance + losses.ridges, 1e-100)
        rows = np.flatnonzero(losses.weights)
        self._data = _Data(
            view.lines(), along, mean_square, balance, inverse, losses.weights, losses.caps,
            losses.ridges, rows,
        )  # fmt: skip
        self.Y, self._U = game.start_y.reshape(k, n).copy(), np.zeros((k, d))
        self._orders, self._states = np.tile(rows, (k, 1)), np.zeros((k, _DONE + 1))
        self._states[:, _KEPT], self._states[:, [_BAND, _GAP]] = rows.size, np.inf
        if self.Y.any():
            self._resume()

    def _resume(self) -> None:
        problem, states = self._problem, self._states
        self._U = problem.transposed_times(self.Y * self._signs)
        scores = problem.forward(self._U.ravel()).reshape(self.Y.shape)
        intercepts = [cost.intercept(own) for cost, own in zip(self._costs, scores, strict=True)]
        states[:, _MEAN_U] = self._U @ self._mean
        states[:, _INTERCEPT] = intercepts + states[:, _MEAN_U]
        states[:, _DUAL] = -np.array(claimed(problem, True, self.Y.ravel(), self._U.ravel()))

    @property
    def W(self) -> Array:
        W = np.multiply.outer(-self._states[:, _IMBALANCE], self._mean)
        W += self._U
        return W

    def iterate(self, patience: float) -> Generator[Candidate, None, None]:
        """Ends when the work for each unfinished plane has passed `patience` in vain."""
        game, states, aim = self._game, self._states, _AIM
        game.announce("coordinate")
        spent, halved_gap = 0.0, np.full(len(states), np.inf)
        while True:
            work = min(_SLICE_ENTRIES / (1 + (len(states) - 1) / 4), patience / 2)
            self._advance_all(aim, work)
            if states[:, _DONE].all():
                candidate, short = self._checked()
                yield candidate
                states[short if short.any() else slice(None), _DONE], aim = 0, aim / 3
                if aim < 1e-4:
                    return
                continue
            yield self._estimated()
            spent += work
            if spent >= patience:
                is_open = states[:, _DONE] == 0
                if not (states[is_open, _GAP] < _RECHECK_AT * halved_gap[is_open]).all():
                    return
                spent, halved_gap = 0.0, states[:, _GAP].copy()
            elif np.isinf(halved_gap).all():
                halved_gap = states[:, _GAP].copy()

    def _advance_all(self, aim: float, most_work: float) -> None:
        game, signs, states = self._game, self._signs, self._states
        waiting = np.flatnonzero(states[:, _DONE] == 0).tolist()
        seeds = game.rng.integers(1, 2**31 - 1, len(states)).tolist()
        rtol, eps = aim * (game.tolerance.rtol or 0), aim * (game.tolerance.eps or 0) / len(states)
        queue, costs = iter(waiting), []

        def work(_: int) -> None:
            for j in queue:  # planes do not touch each other, so their order does not matter
                plane = signs[j], self.Y[j], self._U[j], self._orders[j], states[j]
                costs.append(_advance(self._data, *plane, seeds[j], rtol, eps, most_work))

        in_threads(work, min(len(waiting), threads_for(10 * int(self._data.lines.starts[-1]))))
        entries, visits = np.array(costs).T
        game.oracle.report_reads(rows=visits.sum())
        game.ledger.charge(2 * entries.sum(), visits.max() * tree_depth(game.oracle.shape[1]))

    def _estimated(self) -> Candidate:
        """A cautious claim without products, so that a limit still finds a pair to prove."""
        dual, gap = self._states[:, _DUAL], np.abs(self._states[:, _GAP])
        gap = np.maximum(gap, self._game.plane_targets(dual))
        upper = min(float((dual + 2 * gap).sum()), np.nextafter(self._game.upper, 0))
        return Candidate(self.W.ravel(), upper, self.Y.ravel(), float((dual - gap).sum()))

    def _checked(self) -> tuple[Candidate, Array]:
        """The claim from real products, and which planes are not yet within their tolerance."""
        problem, W = self._problem, self.W
        y = problem.y_cost.feasible(self.Y.ravel())
        upper = np.array(claimed(problem, False, W.ravel(), problem.forward(W.ravel())))
        lower = -np.array(claimed(problem, True, y, problem.adjoint(y)))
        self._states[:, _DUAL] = np.maximum(lower, 0)
        short = upper - lower > self._game.plane_targets(lower)
        return self._game.joint_candidate(W, upper, y, lower), short
