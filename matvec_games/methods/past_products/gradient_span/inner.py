"""Minimises the model plus the whole penalty, with products by the cheap operators alone."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...._compiled import kernel, norm
from ...._types import Array, Vector
from ....game import Game
from .model import Minimiser, Model
from .multiplier import Multiplier

_ACCURACY = 0.3  # of what the step could gain
_FIRST_TEST, _TEST_SPACING = 10, 1.3  # steps; a test takes about as long as five
_LEAST_SHARE = 0.1  # of the largest


class Step(NamedTuple):
    x: Vector
    dual: Minimiser
    """Its value is a lower bound on the inner problem's."""
    gap: float


class InnerSolver(ABC):
    """The multipliers carry over from each solve to the next.

    Args:
        own: That of x's own cost, which is the last multiplier; None if there is no such cost.
    """

    def __init__(self, game: Game, multipliers: list[Multiplier], own: Multiplier | None) -> None:
        self._game, self._multipliers, self._own = game, multipliers, own
        self._last_steps = 0
        self._share_out([1.0 if one is not own else _LEAST_SHARE for one in multipliers])

    def _share_out(self, needs: list[float]) -> None:
        shares = np.maximum(needs, _LEAST_SHARE * max(needs))
        for one, share in zip(self._multipliers, shares / shares.sum(), strict=True):
            one.share = float(share)

    def _pull(self) -> Vector:
        first, *others = (one.pull(one.p) for one in self._multipliers)
        return sum(others, first + 0.0)

    def solve(self, model: Model, best: float, enough: float, most_steps: int) -> Step:
        """Until the inner duality gap is `enough`, or small beside the gain over `best`."""
        starts, steps = [one.p.copy() for one in self._multipliers], 0
        self._begin(model)
        while True:
            more = max(_FIRST_TEST, self._last_steps // 2, int(_TEST_SPACING * steps) + 3) - steps
            self._advance(model, range(steps, steps := steps + more))
            step = self._test(model)
            allowed = max(enough, _ACCURACY * (best - step.dual.value))
            if steps >= most_steps or not step.gap > allowed:
                break
        self._last_steps = steps
        self._game.ledger.events["inner steps"] += steps
        self._rebalance(starts)
        return step

    def _rebalance(self, starts: list[Vector]) -> None:
        """Towards the shares that minimise FISTA's bound, if the next moves are like the last."""
        pairs = zip(self._multipliers, starts, strict=True)
        needs = [math.sqrt(one.share * one.norm * norm(one.p - start)) for one, start in pairs]
        if any(needs):
            self._share_out(needs)

    def _measured(self, model: Model, dual: Minimiser, z: Vector, weight: float) -> Step:
        """The gap at z, after one proximal step has put z in the domain of x's own cost."""
        if own := self._own:
            z = own.cost.prox(z + own.p / own.step(weight), 1 / own.step(weight))
        primal, value = model.loss(z) + model.proximal_term(z), dual.value
        for one in self._multipliers:
            primal, value = primal + one.merit(one.image(z)), value - one.cost.dual.nominal(one.p)
            self._game.ledger.reduction(one.p.size, 4)
        return Step(z, dual._replace(value=value), primal - value)

    @abstractmethod
    def _begin(self, model: Model) -> None: ...

    @abstractmethod
    def _advance(self, model: Model, steps: range) -> None: ...

    @abstractmethod
    def _test(self, model: Model) -> Step: ...


@kernel
def _scaled_change(old: Vector, first: Vector, second: Vector, scale: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = (old[i] - first[i] - second[i]) * scale


@kernel
def _shifted(z: Vector, change: Array, absorbed: Array, scale: float, out: Vector) -> None:
    for i in range(out.size):
        out[i] = z[i] + scale * (change[i] - absorbed[i])


class DualAscent(InnerSolver):
    """FISTA on the multipliers. Woodbury's identity takes A's conditioning out of it."""

    def _begin(self, model: Model) -> None:
        for one in self._multipliers:
            one.ahead[:] = one.p
        self._rebase(model)

    def _rebase(self, model: Model) -> Minimiser:
        self._base = self._pull()
        self._exact = model.minimiser(self._base)
        return self._exact

    def _advance(self, model: Model, steps: range) -> None:
        base, origin, multipliers = self._base, self._exact.point, self._multipliers
        z, zeros = np.empty(base.size), np.zeros(base.size)
        change: Array = np.empty(base.size, np.float32)
        unit = norm(base) or model.weight * norm(origin) or 1.0  # keeps within float32's range
        lengths = [one.step(model.weight) for one in multipliers]
        for t in steps:
            self._game.oracle.check_time()
            first, second, *others = [*(one.pull(one.ahead) for one in multipliers), zeros]
            _scaled_change(base, first, sum(others[:-1], second), 1 / unit, change)
            _shifted(origin, change, model.absorbed(change), unit / model.weight, z)
            for one, length in zip(multipliers, lengths, strict=True):
                one.ascend(one.image(z), length, t / (t + 3))
        entries = z.size + 2 * sum(one.p.size for one in multipliers)
        self._game.ledger.elementwise(entries, 2 * len(steps))

    def _test(self, model: Model) -> Step:
        dual = self._rebase(model)
        return self._measured(model, dual, dual.point, model.weight)
