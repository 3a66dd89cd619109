"""A cost for each block of entries."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Vector
from .._validation import require_integer
from ..rounding import Error, sum_above
from .base import Cost, flat
from .jacobian import Differences, Jacobian
from .written import Written, as_cost


class Stack(Cost):
    """The sum of each block's cost. `blocks` holds a pair (size, cost) for each, in order."""

    def __init__(self, blocks: Iterable[tuple[int, Any]]) -> None:
        self.blocks: list[tuple[int, Cost]] = []
        for block in blocks:
            if not isinstance(block, tuple | list) or len(block) != 2 or block[0] is None:
                raise TypeError(f"each block of a Stack must be a pair (size, cost), not {block!r}")
            require_integer("the size of a Stack's block", block[0], 1)
            self.blocks.append((int(block[0]), as_cost(block[1], "a Stack's cost").sized(block[0])))
        if not self.blocks:
            raise ValueError("a Stack needs at least one block")
        ends = np.cumsum([size for size, _ in self.blocks]).tolist()
        self._cuts = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        self.is_smooth = all(cost.is_smooth for _, cost in self.blocks)
        self.has_conjugate = all(cost.has_conjugate for _, cost in self.blocks)
        self.is_composite = any(cost.is_composite for _, cost in self.blocks)

    def sized(self, size: int) -> Cost:
        if (total := self._cuts[-1].stop) != size:
            raise ValueError(
                f"Stack's sizes add up to {total}, but its side of A has length {size}"
            )
        return self

    def _each(self, z: Vector) -> Iterator[tuple[Cost, Vector]]:
        self.sized((z := flat(z)).size)
        return ((cost, z[cut]) for (_, cost), cut in zip(self.blocks, self._cuts, strict=True))

    def _errors(self, z: Vector, error: Error) -> Iterator[tuple[Cost, Vector, Error]]:
        for (cost, part), cut in zip(self._each(z), self._cuts, strict=True):
            each = error.each[cut] if isinstance(error.each, np.ndarray) else error.each
            yield cost, part, Error(each, error.length)

    def start(self, size: int) -> Vector:
        return np.concatenate([cost.start(own) for own, cost in self.blocks])

    def value(self, z: Vector) -> float:
        return sum(cost.value(part) for cost, part in self._each(z))

    def nominal(self, z: Vector) -> float:
        return sum(cost.nominal(part) for cost, part in self._each(z))

    def prox(self, v: Vector, step: float) -> Vector:
        return np.concatenate([cost.prox(part, step) for cost, part in self._each(v)])

    @property
    def has_gradient(self) -> bool:
        return all(cost.has_gradient for _, cost in self.blocks)

    @property
    def has_jacobian(self) -> bool:
        return all(cost.has_jacobian for _, cost in self.blocks)

    def gradient(self, z: Vector) -> Vector:
        return np.concatenate([cost.gradient(part) for cost, part in self._each(z)])

    def jacobian(self, v: Vector, step: float) -> Jacobian:
        parts = [cost.jacobian(part, step) for cost, part in self._each(v)]
        if any(isinstance(part, Differences) for part in parts):
            pairs = list(zip(parts, self._cuts, strict=True))
            return Differences(lambda m: np.hstack([J.times(m[cut]) for J, cut in pairs]), v.size)
        diagonal = np.concatenate([part.diagonal for part in parts])
        if all(part.correction is None for part in parts):
            return Jacobian(diagonal)
        correction = [
            sp.csr_array((0, J.diagonal.size) if J.correction is None else J.correction)
            for J in parts
        ]
        signs = [
            np.broadcast_to(J.signs, B.shape[0]) for J, B in zip(parts, correction, strict=True)
        ]
        return Jacobian(diagonal, sp.block_diag(correction, "csr"), np.concatenate(signs))

    def bound(self, z: Vector, error: Error) -> float:
        return sum_above([cost.bound(part, own) for cost, part, own in self._errors(z, error)])

    def feasible_scale(self, z: Vector, error: Error) -> float:
        factors = [cost.feasible_scale(part, own) for cost, part, own in self._errors(z, error)]
        t = float(np.min(factors) if np.min(factors) != 1 else np.max(factors))
        is_shared = t == 1 or (t >= 0 and self.value(t * z) < math.inf)
        return t if is_shared else math.nan

    def feasible(self, z: Vector) -> Vector:
        parts = [(part, cost.feasible(part)) for cost, part in self._each(z)]
        return z if all(old is new for old, new in parts) else np.hstack([p[1] for p in parts])

    def infeasibility(self, z: Vector) -> Vector:
        return np.hstack([cost.infeasibility(part) + 0 * part for cost, part in self._each(z)])

    def tied(self, sizes: Vector) -> Vector:
        return np.concatenate([cost.tied(part) for cost, part in self._each(sizes)])

    def narrowed(self, margin: float) -> Cost:
        return Stack((size, cost.narrowed(margin)) for size, cost in self.blocks)

    def _make_dual(self) -> Cost:
        return Stack((size, cost.dual) for size, cost in self.blocks)

    def __repr__(self) -> str:
        return f"Stack({self.blocks!r})"


def has_written_part(cost: Cost) -> bool:
    if isinstance(cost, Stack):
        return any(has_written_part(block) for _, block in cost.blocks)
    return isinstance(cost, Written)
