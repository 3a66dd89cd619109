"""Dual coordinate descent for a soft margin, a plane on each thread, or one plane on two."""

from collections.abc import Generator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._compiled import SLICE_WORK, dot, in_threads, kernel, threads_for
from ...._types import Array, Vector
from ....game import Candidate, Game
from ....game.bounds import claimed, evaluate
from ....game.pace import Pace
from ....ledger import tree_depth
from .sweep_kernel import STATE, State, Swept, SweptRows, sweep

_BALANCE = 0.05  # the penalty on unequal class sums, over a centred row's squared length
_RECHECK_AT = 0.02  # all rows are visited again when the gap on the rest has fallen by this factor
_MOST_UNCHECKED = 8  # or after this many times the work of doing so
_AIM = 0.6  # of the allowed gap, since the sweeps only estimate it
_ROW_OVERHEAD = 20  # a visit's cost beside its entries, in entries
_LEAST_LEG, _LEG_PER_COLUMN = 250_000, 5  # entries that pay for waking a thread, and for a meeting


class _Shared(NamedTuple):
    data: SweptRows
    rows: Array
    """Those with any weight."""
    balance: float
    rtol: float
    eps: float


@kernel
def _shuffled(order: Array, state: State) -> Array:
    """The kept rows. A repeated order converges several times slower."""
    count, seed = int(state["kept"]), int(state["seed"])
    for t in range(count - 1, 0, -1):
        seed = (seed * 48271) % 2147483647
        other = (seed * (t + 1)) >> 31
        order[t], order[other] = order[other], order[t]
    state["seed"] = seed
    return order[:count]


@kernel
def _conclude(shared: _Shared, order: Array, state: State, found: Swept) -> None:
    """After a sweep. A plane is done once a pass over all rows finds its gap small."""
    (data, rows, balance, rtol, eps), (kept, read, _, worst, gap, rise) = shared, found
    count, whole = state["kept"], data.lines.starts[-1] + _ROW_OVERHEAD * rows.size
    state["kept"], state["band"] = kept, worst
    state["visits"] += count
    state["work"] += read + _ROW_OVERHEAD * count
    state["unchecked"] += read + _ROW_OVERHEAD * count
    # The multiplier's step, and what it does to the dual.
    state["intercept"] += balance * state["imbalance"]
    state["dual"] += rise - balance * state["imbalance"] ** 2
    target = max(eps, rtol * state["dual"])
    if count == rows.size:
        state["gap"], state["unchecked"], state["done"] = gap, 0, gap <= target
    elif (
        gap <= max(target, _RECHECK_AT * state["gap"])
        or state["unchecked"] > _MOST_UNCHECKED * whole
    ):
        order[:], state["kept"] = rows, rows.size


@kernel
def _advance(
    shared: _Shared, signs: Vector, y: Vector, u: Vector, order: Array, state: State, most: float
) -> None:
    while state["work"] < most and not state["done"]:
        found = sweep(shared.data, signs, signs, y, u, _shuffled(order, state), state)
        _conclude(shared, order, state, found)


@kernel
def _meet(own: Vector, other: Vector) -> None:
    for j in range(own.size):
        own[j] = other[j] = (own[j] + other[j]) / 2


def _advance_on_two_threads(
    shared: _Shared, signs: Vector, y: Vector, u: Vector, order: Array, state: State, most: float
) -> None:
    """Each thread sweeps a leg of rows on its own copy of u, and then the copies are averaged.

    A thread adds its moves twice, as if the other made them too (CoCoA+; Ma and others, 2015). Its
    steps are at most twice those of that safe model, so the dual never falls. No race sways a bit.
    """
    data, starts = shared.data._replace(repeats=2.0), shared.data.lines.starts
    leg = max(_LEAST_LEG, _LEG_PER_COLUMN * u.size) * (starts.size - 1) / (starts[-1] + 1)

    def run(legs: list[Array], lane: int) -> Swept:
        own_u, own_state = copies[lane]
        return sweep(data, signs, signs, y, own_u, legs[lane], own_state)

    while state["work"] < most and not state["done"]:
        if not (pairs := round(state["kept"] / leg / 2)):
            _advance(shared, signs, y, u, order, state, state["work"] + 1)
            continue
        legs, found = np.array_split(_shuffled(order, state), 2 * pairs), []
        copies = (u, state), (u.copy(), state.copy())
        for first in range(0, len(legs), 2):
            found += in_threads(partial(run, legs[first:]), 2)
            _meet(u, copies[1][0])
            for name in ("mass", "imbalance", "mean_u"):
                state[name] = copies[1][1][name] = (state[name] + copies[1][1][name]) / 2
        kept, read, written, worst, gap, rise = zip(*found, strict=True)
        order[: sum(kept)] = np.concatenate([rows[:k] for rows, k in zip(legs, kept, strict=True)])
        totals = sum(kept), sum(read), sum(written), max(worst), sum(gap), sum(rise)
        _conclude(shared, order, state, totals)


class SoftSweeps:
    """The intercept is the multiplier of an augmented Lagrangian for the classes' sums."""

    def __init__(self, game: Game) -> None:
        self._game, self._problem, view = game, game.problem, game.oracle.rows()
        self._costs = [member.losses for member in game.problem.members]
        self._signs = np.array([cost.signs for cost in self._costs])
        losses, (n, d), k = self._costs[0], game.oracle.shape, self._problem.batch
        self._mean, along, squares = np.zeros(d), np.zeros(n), view.norms**2
        if losses.has_intercept:
            self._mean = game.oracle.rmatvec(losses.weights / losses.weights.sum())
            along = game.oracle.matvec(self._mean)
        mean_square = dot(self._mean, self._mean)
        centred = np.maximum(squares - 2 * along + mean_square, 1e-12 * squares)
        balance = _BALANCE * float(centred.mean() or 1.0) * losses.has_intercept
        inverse = 1 / np.maximum(centred + balance + losses.ridges, 1e-100)
        self._rows = rows = np.flatnonzero(losses.weights)
        table = np.column_stack([inverse, along, losses.weights, losses.ridges])
        self._data = SweptRows(view.lines(), table, 0.0, mean_square + balance, losses.is_logistic)
        self._balance = balance
        self.Y, self._U = game.start_y.reshape(k, n).copy(), np.zeros((k, d))
        self._orders, self._states = np.tile(rows, (k, 1)), np.zeros(k, STATE)
        self._states[["kept", "band", "gap"]] = rows.size, np.inf, np.inf
        self._states["gain"] = not losses.is_logistic
        self._feasible, self._bounds = np.empty((k, n)), np.empty((2, k))
        self._has_moved = np.ones(k, bool)
        if self.Y.any():
            self._resume()

    def _resume(self) -> None:
        problem, states = self._problem, self._states
        self._U = problem.transposed_times(self.Y * self._signs)
        scores = problem.forward(self._U.ravel()).reshape(self.Y.shape)
        intercepts = [cost.intercept(own) for cost, own in zip(self._costs, scores, strict=True)]
        states["mean_u"] = self._U @ self._mean
        states["intercept"] = intercepts + states["mean_u"]
        states["dual"] = -np.array(claimed(problem, True, self.Y.ravel(), self._U.ravel()))

    @property
    def W(self) -> Array:
        W = np.multiply.outer(-self._states["imbalance"], self._mean)
        W += self._U
        return W

    def iterate(self, patience: float) -> Generator[Candidate, None, None]:
        """Ends once a plane has had `patience` in work, and its trend asks for as much again."""
        game, states, aim = self._game, self._states, _AIM
        game.announce("coordinate")
        pace = Pace()
        while True:
            work = min(SLICE_WORK / (1 + (len(states) - 1) / 4), patience / 2)
            self._advance_all(aim, work)
            if states["done"].all():
                yield self._checked()
                states["done"][self._has_moved], aim = 0, aim / 3
                if aim < 1e-4:
                    return
                continue
            yield self._estimated()
            gaps, duals = (states[name][states["done"] == 0] for name in ("gap", "dual"))
            targets = np.maximum(aim * game.targets(duals), 1e-100)
            pace.record(float((gaps / targets).max()), pace.spent + work)
            if min(pace.spent, pace.still_needed(1.0)) >= patience:
                return

    def _advance_all(self, aim: float, most_work: float) -> None:
        game, signs, states = self._game, self._signs, self._states
        waiting = np.flatnonzero(states["done"] == 0).tolist()
        states["seed"] = game.rng.integers(1, 2**31 - 1, len(states))
        states["work"] = states["visits"] = 0
        rtol, eps = aim * (game.tolerance.rtol or 0), aim * (game.tolerance.eps or 0) / len(states)
        shared, queue = _Shared(self._data, self._rows, self._balance, rtol, eps), iter(waiting)
        threads = threads_for(10 * int(self._data.lines.starts[-1]))
        advance = _advance_on_two_threads if len(waiting) == 1 < threads else _advance

        def work(_: int) -> None:
            for j in queue:  # planes do not touch each other, so their order does not matter
                plane = signs[j], self.Y[j], self._U[j], self._orders[j], states[j]
                advance(shared, *plane, most_work)

        in_threads(work, min(len(waiting), threads))
        visits, depth = states["visits"].astype(int), tree_depth(game.oracle.shape[1])
        game.oracle.report_reads(rows=visits.sum())
        game.ledger.charge(2 * int(states["work"].sum()), visits.max() * depth)

    def _estimated(self) -> Candidate:
        """A cautious claim without products, so that a limit still finds a pair to prove."""
        W, states = self.W, self._states
        costs = [self._costs[0].nominal(y) + dot(w, w) / 2 for y, w in zip(self.Y, W, strict=True)]
        level = states["intercept"] + self._balance / 2 * states["imbalance"]
        states["dual"] = -level * states["imbalance"] - costs  # the rises were only estimates
        dual, gap = states["dual"], np.abs(states["gap"])
        gap = np.maximum(gap, self._game.targets(dual))
        upper = min(float((dual + 2 * gap).sum()), np.nextafter(self._game.upper, 0))
        return Candidate(W.ravel(), upper, self.Y.ravel(), float((dual - gap).sum()))

    def _checked(self) -> Candidate:
        """The claim from real products. Planes that fall short go on; if none does, then all."""
        problem, W, planes = self._problem, self.W, np.flatnonzero(self._has_moved)
        for j in planes.tolist():
            self._feasible[j] = self._costs[j].feasible(self.Y[j])
        signs, (upper, lower) = self._signs[planes], self._bounds
        scores = -signs * problem.samples_times(W[planes])
        gradients = problem.transposed_times(-signs * self._feasible[planes])
        for j, own, gradient in zip(planes.tolist(), scores, gradients, strict=True):
            upper[j] = evaluate(problem.members[j], False, W[j], own, None).objective
            lower[j] = -evaluate(
                problem.members[j], True, self._feasible[j], gradient, None
            ).objective
        self._states["dual"] = np.maximum(lower, 0)
        short = upper - lower > self._game.targets(lower)
        self._has_moved = short | (not short.any())
        return self._game.joint_candidate(W, upper, self._feasible, lower)
