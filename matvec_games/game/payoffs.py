"""The range of a zero-sum game's payoffs, which sets its default tolerance."""

import math

import numpy as np

from .._compiled import norm
from .._types import Vector
from ..oracles import MeteredOracle
from .error import ProductError

_ROUNDINGS = 32  # in the gap of a game whose payoffs are all equal


class Payoffs:
    """Exact for a stored table. For a black box, no more than its real products have shown."""

    def __init__(self, oracle: MeteredOracle, error: ProductError) -> None:
        self._oracle, self._error = oracle, error
        self._least, self._most = math.inf, -math.inf
        self.spread = self.largest = 0.0

    def survey(self) -> None:
        oracle = self._oracle
        if not oracle.traits.has_rows:
            oracle.witnesses.append(self._see)
            return
        matrix = oracle.rows().matrix
        oracle.report_reads(rows=oracle.shape[0])
        oracle.ledger.reductions(matrix.size, matrix.size)
        least, most = float(matrix.min()), float(matrix.max())
        self.spread = most - least
        self.largest = self._error.largest_entry = max(most, -least)

    def _see(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        weight = float(np.abs(query).sum())
        if not weight or (self._oracle.audit and not self._oracle.audit.knows_noise):
            return
        noise = self._oracle.noise * (1.0 if adjoint else norm(query) / weight)
        least, most = float(answer.min()) / weight + noise, float(answer.max()) / weight - noise
        self.spread, self.largest = max(self.spread, most - least), max(self.largest, most, -least)
        if query.min() >= 0:  # a mixture of payoffs
            self._least, self._most = min(self._least, least), max(self._most, most)
            self.spread = max(self.spread, self._most - self._least)

    @property
    def rounding(self) -> float:
        return _ROUNDINGS * self._error.unit * self.largest

    @property
    def are_equal(self) -> bool:
        return self.spread <= (0 if self._oracle.traits.has_rows else self.rounding / 8)
