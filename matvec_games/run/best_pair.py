"""The best points whose real products are in hand, and the bounds that they prove."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Vector
from ..game.bounds import Evaluation, claimed, evaluate, noise_in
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
    """A point of one member of the batch, with its product. A lesser objective is better."""

    problem: Problem
    point: Vector
    product: Vector
    nominal: float
    """The objective if there were no rounding."""
    proved: Evaluation | None = None
    is_precise: bool = False
    measured: Vector | None = None
    """The error in each entry of the product, if it has been measured."""

    @property
    def objectives(self) -> Vector | float:
        """A proof has one for each soft margin along a kernel's diagonal."""
        return self.nominal if self.proved is None else self.proved.objective

    @cached_property
    def objective(self) -> float:
        return sum_above(found) if isinstance(found := self.objectives, np.ndarray) else found


class Side:
    """One player's best evidence, for each member of the batch."""

    def __init__(self, problem: Problem, error: ProductError, adjoint: bool, start: Vector) -> None:
        self._problem, self._error, self.adjoint = problem, error, adjoint
        self._sign, self._start = -1.0 if adjoint else 1.0, start
        lengths = problem.members[0].shape[:: 1 if adjoint else -1]
        point, product = map(np.zeros, lengths)
        self._origin = [Evidence(member, point, product, math.inf) for member in problem.members]
        own = problem.y_cost if adjoint else problem.x_cost
        if not own.is_mixture and own.value(0 * start) < math.inf:
            self._origin = self.evidence(0 * start, np.tile(product, problem.batch))
        self.retreat_to_origin()

    def retreat_to_origin(self) -> None:
        self.hold(self._origin)

    def hold(self, found: list[Evidence]) -> None:
        self.held = found
        self._bound: Bound | None = None
        pairs = zip(found, self._origin, strict=True)
        self.best = [zero if zero.objective < one.objective else one for one, zero in pairs]
        """The best evidence, unless its error leaves it worse than the origin's."""
        self.nominal = self._sign * sum(one.nominal for one in found)

    @property
    def is_at_origin(self) -> bool:
        return not any(one.point.any() for one in self.best)

    @property
    def is_widened(self) -> bool:
        return all(one.proved is not None for one in self.best)

    def evidence(self, point: Vector, product: Vector) -> list[Evidence]:
        parts = (z.reshape(self._problem.batch, -1) for z in (point, product))
        objectives = claimed(self._problem, self.adjoint, point, product)
        return [
            Evidence(*each) for each in zip(self._problem.members, *parts, objectives, strict=True)
        ]

    def offer(self, found: list[Evidence]) -> None:
        pairs = zip(found, self.held, strict=True)
        self.hold([new if new.nominal < old.nominal else old for new, old in pairs])

    def widen(self) -> None:
        """Allow for all the error that the products may hold, as it is now known."""
        held = [self.widened(one) for one in self.held]
        self._origin = [
            self.widened(zero) if zero.objective < one.objective else zero
            for zero, one in zip(self._origin, held, strict=True)
        ]
        self.hold(held)

    def widened(self, one: Evidence) -> Evidence:
        problem, error, adjoint = one.problem, self._error, self.adjoint
        if one.nominal == math.inf or (one.proved and (error.is_unchanged or not one.point.any())):
            return replace(one, proved=one.proved or Evaluation(math.inf))
        one = self.precise(one)
        proofs = (
            evaluate(problem, adjoint, one.point, one.product, found, is_proof=True)
            for found in self.errors(one)
        )
        return replace(one, proved=min(proofs))

    def errors(self, one: Evidence) -> list[Error]:
        """Bounds on the error in the product, of which each holds."""
        problem, adjoint, point = one.problem, self.adjoint, one.point
        infeasibility = (problem.y_cost if adjoint else problem.x_cost).infeasibility(point)
        each, length = noise_in(problem, adjoint, point) or Error()
        query, answer = problem.terms.reduced(adjoint, point, one.product)
        own_slip = (
            problem.terms.top(infeasibility)
            if adjoint and isinstance(infeasibility, np.ndarray)
            else infeasibility
        )
        found = self._error.of(adjoint, query, answer, own_slip, one.is_precise, one.measured)
        found = problem.terms.widened(adjoint, point, infeasibility, found)
        return [Error(error.each + each, error.length + length) for error in found]

    def measure(self, sizes: Vector) -> None:
        """Pay to measure the error in each member's product. `sizes` are those of A's lines."""
        for k, one in enumerate(self.held):
            held = self.held.copy()
            held[k] = self.measured(one, sizes)
            self.hold(held)

    def measured(self, one: Evidence, sizes: Vector) -> Evidence:
        problem, oracle = one.problem, self._problem.oracle
        if one.measured is not None or not one.point.any() or oracle.remaining < 2:
            return one
        times = problem.without_terms.adjoint if self.adjoint else problem.without_terms.forward
        query, answer = problem.terms.reduced(self.adjoint, one.point, one.product)
        with oracle.proving(), oracle.ledger.stage("certificate"):
            measured = self._error.measure(times, query, answer, sizes)
        return replace(one, measured=measured)

    def precise(self, one: Evidence) -> Evidence:
        """With its product in twice the digits, if proofs have come to need that."""
        is_due = self._error.is_precise and not one.is_precise and one.point.any()
        return self._recomputed(one) if is_due else one

    def _recomputed(self, one: Evidence) -> Evidence:
        problem, point = one.problem, one.point
        if problem.y_cost.is_mixture and not self.adjoint:  # a proof may scale x, so do that first
            proof = evaluate(problem, False, point, one.product, Error(), is_proof=True)
            point = proof.factor * point
        if self.adjoint and (balance := problem.y_cost.balance) is not None:
            point = _evened(point, balance)
        signs = 1.0 if problem.signs is None else problem.signs[0]
        if self.adjoint:
            product = self._error.product(True, signs * problem.terms.top(point))
        else:
            product = signs * self._error.product(False, point)
        product = problem.terms.extended(self.adjoint, point, product)
        nominal = evaluate(problem, self.adjoint, point, product, None).objective
        return Evidence(problem, point, product, nominal, None, True)

    @property
    def values(self) -> Vector:
        """Each member's bound."""
        return self._sign * np.hstack([one.objectives for one in self.best]) + 0.0

    @property
    def intercepts(self) -> Vector:
        """Those for which the upper bounds hold."""
        found = [one.proved.intercept if one.proved else 0.0 for one in self.best]
        return np.hstack(found)

    @property
    def bound(self) -> Bound:
        if self._bound is None:
            objectives = [one.objective for one in self.best]
            value = self._sign * (objectives[0] if len(objectives) == 1 else sum_above(objectives))
            self._bound = Bound(self._start, value, None)
            if math.isfinite(value):
                self._bound = Bound(self._joined("point"), value, self._joined("product"))
        return self._bound

    def _joined(self, name: str) -> Vector:
        parts = [getattr(one, name) for one in self.best]
        factors = [one.proved.factor if one.proved else 1.0 for one in self.best]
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
