"""The best points whose real products are in hand, and the bounds that they prove."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Vector
from ..game.bounds import Conceded, claimed, conceded, noise_in
from ..game.error import ProductError
from ..game.problem import Problem
from ..rounding import Error, exact_sum, sum_above


class Bound(NamedTuple):
    point: Vector
    value: float
    product: Vector | None
    """The oracle's answer for this point; None while the value is only a claim."""


@dataclass(frozen=True)
class Evidence:
    """One plane's point and product. Amounts are what it concedes, so less is better."""

    point: Vector
    product: Vector
    nominal: float
    """The amount if there were no rounding."""
    proved: Conceded | None = None
    is_precise: bool = False
    measured: Vector | None = None
    """The error in each entry of the product, if it has been measured."""

    @property
    def amounts(self) -> Vector | float:
        """A proof has one for each of the problem's blocks."""
        return self.nominal if self.proved is None else self.proved.amount

    @cached_property
    def amount(self) -> float:
        return sum_above(found) if isinstance(found := self.amounts, np.ndarray) else found


class Side:
    """One player's best evidence, plane by plane."""

    def __init__(self, problem: Problem, error: ProductError, adjoint: bool, start: Vector) -> None:
        self._problem, self._error, self.adjoint = problem, error, adjoint
        self._sign, self._start = -1.0 if adjoint else 1.0, start
        point, product = (np.zeros(n) for n in problem.oracle.shape[:: 1 if adjoint else -1])
        self._origin = [Evidence(point, product, math.inf)] * problem.planes
        own = problem.y_cost if adjoint else problem.x_cost
        if not own.is_mixture and own.value(0 * start) < math.inf:
            self._origin = self.evidence(0 * start, np.tile(product, problem.planes))
        self.retreat_to_origin()

    def retreat_to_origin(self) -> None:
        self.hold(self._origin)

    def hold(self, planes: list[Evidence]) -> None:
        self.held = planes
        self._bound: Bound | None = None
        pairs = zip(planes, self._origin, strict=True)
        self.planes = [zero if zero.amount < plane.amount else plane for plane, zero in pairs]
        """The best evidence, unless its error leaves it worse than the origin's."""
        self.nominal = self._sign * sum(plane.nominal for plane in planes)

    @property
    def is_at_origin(self) -> bool:
        return not any(plane.point.any() for plane in self.planes)

    @property
    def is_widened(self) -> bool:
        return all(plane.proved is not None for plane in self.planes)

    def evidence(self, point: Vector, product: Vector) -> list[Evidence]:
        parts = (z.reshape(self._problem.planes, -1) for z in (point, product))
        amounts = claimed(self._problem, self.adjoint, point, product)
        return [Evidence(*plane) for plane in zip(*parts, amounts, strict=True)]

    def offer(self, planes: list[Evidence]) -> None:
        pairs = zip(planes, self.held, strict=True)
        self.hold([new if new.nominal < old.nominal else old for new, old in pairs])

    def widen(self) -> None:
        """Allow for all the error that the products may hold, as it is now known."""
        held = [self.widened(k, plane) for k, plane in enumerate(self.held)]
        self._origin = [
            self.widened(k, zero) if zero.amount < held[k].amount else zero
            for k, zero in enumerate(self._origin)
        ]
        self.hold(held)

    def widened(self, k: int, plane: Evidence) -> Evidence:
        problem, error, adjoint = self._problem, self._error, self.adjoint
        if plane.nominal == math.inf or (
            plane.proved and (error.is_unchanged or not plane.point.any())
        ):
            return replace(plane, proved=plane.proved or Conceded(math.inf))
        plane = self.precise(k, plane)
        proofs = (
            conceded(problem, adjoint, k, plane.point, plane.product, found, is_proof=True)
            for found in self.errors(k, plane)
        )
        return replace(plane, proved=min(proofs))

    def errors(self, k: int, plane: Evidence) -> list[Error]:
        """Bounds on the error in the product, of which each holds."""
        problem, adjoint, point = self._problem, self.adjoint, plane.point
        slip = (problem.plane_costs[k] if adjoint else problem.x_cost).slip(point)
        each, length = noise_in(problem, adjoint, point) or Error()
        found = self._error.of(
            adjoint, point, plane.product, slip, plane.is_precise, plane.measured
        )
        return [Error(error.each + each, error.length + length) for error in found]

    def measure(self, sizes: Vector) -> None:
        """Pay to measure the error in each plane's product. `sizes` are those of A's lines."""
        for k, plane in enumerate(self.held):
            held = self.held.copy()
            held[k] = self.measured(k, plane, sizes)
            self.hold(held)

    def measured(self, k: int, plane: Evidence, sizes: Vector) -> Evidence:
        problem, oracle = self._problem, self._problem.oracle
        if plane.measured is not None or not plane.point.any() or oracle.remaining < 2:
            return plane
        flips = 1.0 if problem.flips is None else problem.flips[k]

        def times(z: Vector) -> Vector:
            return oracle.rmatvec(flips * z) if self.adjoint else flips * oracle.matvec(z)

        with oracle.proving(), oracle.ledger.stage("certificate"):
            measured = self._error.measure(times, plane.point, plane.product, sizes)
        return replace(plane, measured=measured)

    def precise(self, k: int, plane: Evidence) -> Evidence:
        """With its product in twice the digits, if proofs have come to need that."""
        is_due = self._error.is_precise and not plane.is_precise and plane.point.any()
        return self._recomputed(k, plane) if is_due else plane

    def _recomputed(self, k: int, plane: Evidence) -> Evidence:
        problem, point = self._problem, plane.point
        if problem.y_cost.is_mixture and not self.adjoint:  # a proof may scale x, so do that first
            proof = conceded(problem, False, k, point, plane.product, Error(), is_proof=True)
            point = proof.factor * point
        if self.adjoint and (signs := problem.plane_costs[k].balance) is not None:
            point = _evened(point, signs)
        flips = 1.0 if problem.flips is None else problem.flips[k]
        if self.adjoint:
            product = self._error.product(True, flips * point)
        else:
            product = flips * self._error.product(False, point)
        nominal = conceded(problem, self.adjoint, k, point, product, None).amount
        return Evidence(point, product, nominal, None, True)

    @property
    def values(self) -> Vector:
        """Each plane's bound."""
        return self._sign * np.hstack([plane.amounts for plane in self.planes]) + 0.0

    @property
    def intercepts(self) -> Vector:
        """Those for which the upper bounds hold."""
        found = [plane.proved.intercept if plane.proved else 0.0 for plane in self.planes]
        return np.hstack(found)

    @property
    def bound(self) -> Bound:
        if self._bound is None:
            amounts = [plane.amount for plane in self.planes]
            value = self._sign * (amounts[0] if len(amounts) == 1 else sum_above(amounts))
            self._bound = Bound(self._start, value, None)
            if math.isfinite(value):
                self._bound = Bound(self._joined("point"), value, self._joined("product"))
        return self._bound

    def _joined(self, name: str) -> Vector:
        parts = [getattr(plane, name) for plane in self.planes]
        factors = [plane.proved.factor if plane.proved else 1.0 for plane in self.planes]
        parts = [z if factor == 1 else factor * z for z, factor in zip(parts, factors, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _evened(y: Vector, signs: Vector) -> Vector:
    """Take the last of the imbalance from the least weight that can bear it, which is exact."""
    miss = exact_sum(y * signs)
    able = np.flatnonzero((signs * miss > 0) & (y > 2 * abs(miss)))
    if able.size:
        y = y.copy()
        y[able[y[able].argmin()]] -= abs(miss)
    return y
