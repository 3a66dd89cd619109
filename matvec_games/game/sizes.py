"""What a run has learnt about the size of the data, and so about the digits within reach."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._compiled import dot, norm
from .._types import Array, Matrix, Vector
from .centring import CentredProducts
from .columns import ColumnUnits, units_by_products, units_of_rows
from .domain import Feature
from .problem import Problem
from .row_set import RowSet

_ROUNDING = 2 * float(np.finfo(np.float64).eps)
_MEAN_OF_NORMAL = math.sqrt(2 / math.pi)  # of |g|, for a standard normal g
_NORM_PROBES, _NORM_ROWS = 5, 3  # the probes point out long rows, and that many are then read
_PAYOFF_ROUNDINGS = 8  # in the gap of a game whose payoffs are all equal


@dataclass
class _Payoffs:
    """Bounds from below on a zero-sum game's spread and largest payoff."""

    least: float = math.inf
    most: float = -math.inf
    spread: float = 0.0
    largest: float = 0.0


class Sizes:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._oracle, rows = problem, problem.oracle, problem.rows
        # Gram coefficients whose classes weigh the same are centred already.
        is_centred = isinstance(rows, RowSet) and not self._oracle.traits.is_gram
        self._signs = cast(RowSet, rows).signs if is_centred else None
        self._is_zero_sum = Feature.zero_sum in problem.features
        self.products = CentredProducts(problem, self._signs)
        self.rows = np.zeros(self._oracle.shape[0])
        """Each row's norm, or a rough guess at it."""
        self.guesses = self.rows
        """The same, after centring."""
        self.scale = 0.0
        """The median row norm, after centring."""
        self._row_norm: float | None = None
        self._units: ColumnUnits | None = None
        self._payoffs = _Payoffs()

    def for_copy(self, problem: Problem) -> "Sizes":
        """For the same game on another oracle. The payoffs seen by either count for both."""
        other = Sizes(problem)
        other._payoffs = self._payoffs
        return other

    @property
    def needs_probe(self) -> bool:
        return self._oracle.traits.row_norms is None or self._signs is not None

    def measure(self, probe: Vector | None = None, answer: Vector | None = None) -> None:
        """Learn the size of the rows, from their norms or from the product of a random probe."""
        traits = self._oracle.traits
        sizes, centred = traits.row_norms, None
        if self._is_zero_sum:
            self._measure_payoffs(probe, answer)
        if probe is not None and answer is not None:
            if traits.gram_signs is not None:  # the mean of the diagonal, roughly
                mean_square = abs(dot(traits.gram_signs * probe, answer)) / probe.size
                typical = math.sqrt(max(mean_square, norm(answer) / answer.size))
                sizes = np.full(answer.size, typical) if sizes is None else sizes
            else:
                sizes = np.abs(answer) / _MEAN_OF_NORMAL if sizes is None else sizes
                if self._signs is not None:
                    samples = self._signs * answer
                    centred = np.abs(samples - samples.mean()) / _MEAN_OF_NORMAL
        if sizes is None:
            return
        self.rows, sizes = sizes, sizes if centred is None else centred
        self.guesses, sizes = sizes, sizes[sizes > 0]
        if sizes.size:
            self.scale = float(np.partition(sizes, sizes.size // 2)[sizes.size // 2])

    def see_payoffs(self, payoffs: Matrix) -> None:
        """Take in payoffs of a zero-sum game, or mixtures of them."""
        seen = self._payoffs
        seen.least, seen.most = (
            min(seen.least, float(payoffs.min())),
            max(seen.most, float(payoffs.max())),
        )
        seen.spread, seen.largest = (
            max(seen.spread, seen.most - seen.least),
            max(seen.largest, seen.most, -seen.least),
        )

    def _measure_payoffs(self, probe: Vector | None, answer: Vector | None) -> None:
        seen, oracle = self._payoffs, self._oracle
        if probe is not None and answer is not None:
            weight = float(np.abs(probe).sum())
            seen.spread = max(seen.spread, float(np.ptp(answer)) / weight)
            seen.largest = max(seen.largest, float(np.abs(answer).max()) / weight)
        elif oracle.traits.has_rows:
            self.see_payoffs(matrix := oracle.rows().matrix)
            oracle.report_reads(rows=oracle.shape[0])
            oracle.ledger.reductions(matrix.size, matrix.size)

    @property
    def spread(self) -> float:
        """Between the least and the largest payoff: exact for a stored table, and else no more."""
        return self._payoffs.spread

    @property
    def largest_payoff(self) -> float:
        return self._payoffs.largest

    @property
    def payoff_rounding(self) -> float:
        return _PAYOFF_ROUNDINGS * _ROUNDING * self._payoffs.largest

    def precision(self, y: Vector) -> float:
        """The relative error of a product with y, as far as the adjoint test has shown it."""
        audit, typical = self._oracle.audit, dot(y, self.rows)
        return max(_ROUNDING, audit.rounding * norm(y) / typical if audit and typical else 0.0)

    def resolution(self, y: Vector, lower: float) -> float:
        """The error that rounding may leave in bounds near y."""
        audit = self._oracle.audit
        seen = audit.rounding * norm(y) if audit else 0.0
        if self._is_zero_sum:  # both strategies sum to 1, so they only average errors
            return max(
                self.payoff_rounding / _PAYOFF_ROUNDINGS, seen / math.sqrt(self._oracle.shape[1])
            )
        if not self._problem.columns.is_homogeneous:
            in_square = 0.0
            if self._oracle.traits.is_gram:
                in_square = (
                    float(np.square(np.square(y.reshape(-1, self.rows.size)) @ self.rows**2).sum())
                    ** 0.5
                )
            return _ROUNDING * (abs(lower) + in_square) if math.isfinite(lower) else 0.0
        typical = dot(y, self.rows)
        if self._oracle.traits.is_gram:  # the error is in the square of the bound
            in_square = max(_ROUNDING * typical**2, seen * norm(y) / math.sqrt(y.size))
            length = -lower if math.isfinite(lower) else typical
            return in_square / (math.sqrt(length**2 + in_square) + length) if in_square else 0.0
        return max(_ROUNDING * typical, seen)

    def resolution_by_columns(self, x: Vector, y: Vector, ATy: Vector) -> float:
        """A finer estimate, for where the long columns are those that the answer does not use."""
        errors = self.precision(y) * self.units(y).size
        return dot(errors, np.abs(x)) + norm(np.abs(ATy) + errors) - norm(ATy)

    def units(self, y: Vector) -> ColumnUnits:
        """Measured on first use, by one pass over the rows or by a few products."""
        if self._units is None:
            oracle = self._oracle
            with oracle.ledger.stage("checks"):
                if oracle.traits.has_rows:
                    view = oracle.rows()
                    self._units = units_of_rows(view, self._signs)
                    oracle.report_reads(rows=oracle.shape[0])
                    oracle.ledger.product(view.matrix.size, oracle.shape[0])
                else:
                    self._units = units_by_products(oracle, self._signs, self.precision(y))
        return self._units

    def row_norm(self, rng: np.random.Generator) -> float:
        """The known bound on the rows' norms, or an estimate from eight counted products."""
        if self._row_norm is None:
            known = self._oracle.traits.row_norm
            if known is None or self._signs is not None:
                with self._oracle.ledger.stage("setup"):
                    known = self._longest_row(rng)
            self._row_norm = known or 1.0
        return self._row_norm

    def _longest_row(self, rng: np.random.Generator) -> float:
        (n, d), ledger = self._oracle.shape, self._oracle.ledger
        suspects: Array = np.arange(n)
        if n > _NORM_ROWS:
            probes = self.products.matmat(rng.standard_normal((d, _NORM_PROBES)))
            suspects = np.argsort(np.linalg.norm(probes, axis=1))[-_NORM_ROWS:]
            ledger.reduction(probes.size)
        return max(ledger.norm(self.products.rmatvec(np.eye(1, n, i)[0])) for i in suspects)

    def correct_row_norm(self, bound: float) -> None:
        self._row_norm = bound
