"""The samples' weights of many soft margins at once, whose bounds come as one for each."""

from functools import cached_property
from typing import Any

import numpy as np

from .._compiled import dot, kernel, same
from .._types import Array, Vector
from ..costs.base import Cost
from ..costs.sample_weights import _TIED, SampleWeights, _total_loss
from ..costs.searches import line_minimum, weighted_quantile
from ..costs.separable import Separable
from ..rounding import Error, exact_sums, share


@kernel
def _intercepts(slacks: Array, signs: Array, weights: Array, is_squared: bool) -> Vector:
    found, zeros = np.zeros(len(slacks)), np.zeros(slacks.shape[1])
    for k in range(found.size):
        own = weights[k]
        if is_squared:
            found[k] = line_minimum(
                slacks[k], signs[k], own, zeros, 2.0, np.inf, False, 0.0, 0.0, 0.0
            )[0]
        else:
            kinks, mass, own = signs[k] * slacks[k], dot(own, (1 + signs[k]) / 2), own.copy()
            found[k] = weighted_quantile(kinks, own, mass, _TIED * mass)
    return found


class _ByBlock(Separable):
    """A separable cost with a column of terms for each block, which `bound` sums by itself."""

    def __init__(self, cost: Any, blocks: int) -> None:
        self._cost, self._blocks, self.low, self.high = cost, blocks, cost.low, cost.high
        self.is_smooth = cost.is_smooth

    def _terms(self, z: Vector) -> Vector:
        return np.asarray(self._cost._terms(z).reshape(self._blocks, -1).T)

    def prox(self, v: Vector, step: float) -> Vector:
        return np.asarray(self._cost.prox(v, step))

    def _make_dual(self) -> Cost:
        return _ByBlock(self._cost.dual, self._blocks)


class BlockWeights(SampleWeights):
    """Each of so many equally long blocks has its own intercept, and so its own balance.

    The loss is one of the two hinges.
    """

    def __init__(self, cost: SampleWeights, blocks: int) -> None:
        vars(self).update(vars(cost))
        self._blocks = blocks
        self._last = np.full(self.signs.size, np.nan), np.zeros(0)

    def _rows(self, z: Vector) -> Array:
        return z.reshape(self._blocks, -1)

    @cached_property
    def unbalanced(self) -> Cost:
        return _ByBlock(self._each, self._blocks)

    def _make_dual(self) -> Cost:
        """A proof takes the intercepts out first, and so always finds a bound for each block."""
        return super()._make_dual() if self.has_intercept else self.unbalanced._make_dual()

    def bound(self, z: Vector, error: Error) -> Any:
        return self.unbalanced.bound(z, error) + 2 * self._rows(self.slip(z)).sum(axis=1)

    def intercept(self, scores: Vector) -> Any:
        """Each entry's, from its block."""
        if not self.has_intercept:
            return 0.0
        if not same(scores, self._last[0]):  # a claim, its check and its proof all ask
            slacks, signs, weights = map(self._rows, (1 + scores, self.signs, self.weights))
            found = _intercepts(slacks, signs, weights, self.is_squared)
            self._last = scores.copy(), found.repeat(scores.size // self._blocks)
        return self._last[1]

    def conjugate(self, s: Vector) -> float:
        moved = s - self.intercept(s) * self.signs
        return _total_loss(moved, self.signs, self.weights, 0.0, self.is_squared)

    def feasible(self, y: Vector) -> Vector:
        y = self.unbalanced.feasible(y)
        sums = np.array([exact_sums(self._rows(y * (self.signs == side))) for side in (1, -1)])
        least = sums.min(axis=0)
        if not (self.has_intercept and (is_off := np.ptp(sums, axis=0) > share(8) * least).any()):
            return y
        factors = np.divide(least, sums, np.ones_like(sums), where=is_off & (sums > 0))
        return y * np.where(self._rows(self.signs) > 0, *factors[:, :, None]).ravel()

    def slip(self, y: Vector) -> Vector:
        Y, misses = self._rows(y), np.abs(exact_sums(self._rows(y * self.signs)))
        wrong = 4 * misses / np.where(misses > 0, Y.sum(axis=1), 1) + share(Y.shape[1]) ** 2
        return np.asarray((Y * (wrong * self.has_intercept)[:, None]).ravel())

    def _balanced(self, v: Vector, step: float) -> Vector:
        raise NotImplementedError("only pairwise steps solve several blocks")
