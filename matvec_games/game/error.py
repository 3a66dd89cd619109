"""How far a product can be from the truth. Both bounds of every problem ask here.

A sum errs by at most Higham's gamma_n times the sum of its terms' sizes. For a stored matrix those
are known, and for a black box they are read off its answers, as is its dtype. In float32 that bound
is often useless, so a proof may measure the error instead.
"""

import math
from collections.abc import Callable

import numpy as np

from .._compiled import dot, kernel, norm
from .._types import Array, Vector
from ..oracles import MeteredOracle
from ..oracles.precise import precise_product
from ..rounding import FLOAT32_UNIT, UNIT, Error, fits_float32, gamma_n
from .columns import ColumnUnits

_SAFETY = 2  # over a size or an error that random products have shown
MEASURED_SAFETY = 6
"""A measured error is multiplied by this."""
_OUTLIER = 100  # times the median, for one line's relative error
_FEW_ENTRIES = 8  # whose errors may all cancel by chance in a measurement
_USUAL_ROUNDINGS = {UNIT: 1000, FLOAT32_UNIT: 30}  # float32 has no digits to spare
_BEYOND_FLOAT64 = 1e-10  # of the longest row: an adjoint test that misses by this shows float32
_FIRST_TESTS = 4  # while y is still spread over all rows
_ROUND_BITS = 12  # an answer with no more than these, such as 0.5, says nothing about its dtype
_GLANCE = 64  # entries that tell a float64 answer from a float32 one, nearly always


@kernel
def _raise_to(sizes: Vector, answer: Vector, factor: float) -> None:
    for i in range(sizes.size):
        size = factor * abs(answer[i])
        sizes[i] = size if size > sizes[i] else sizes[i]


def _fits_bits(vector: Vector, bits: int) -> bool:
    return not (np.ldexp(np.frexp(vector)[0], bits) % 1).any()


class ProductError:
    def __init__(self, oracle: MeteredOracle) -> None:
        self._oracle, traits = oracle, oracle.traits
        norms = None if traits.is_gram and traits.entry_error is None else traits.row_norms
        self._is_known = norms is not None
        self._rows: Vector = np.zeros(oracle.shape[0]) if norms is None else norms
        self._typical_row, self._has_probed = 0.0, False
        self._in_float32: dict[bool, bool] = {}
        self._hides_float32, self._tests = False, 0
        self.largest_entry: float | None = None
        """A bound on every entry of A, if one has been found."""
        self.columns: ColumnUnits | None = None
        """The sizes of the columns, if they have been measured."""
        self.is_precise = False
        """Whether a proof takes its products from the rows, in twice the digits."""
        if not self._is_known:
            oracle.witnesses.append(self._see)

    def _see(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if not (length := norm(query)):
            return
        if self._in_float32.get(adjoint, True):
            if not (fits_float32(answer[:_GLANCE]) and fits_float32(answer)):
                self._in_float32[adjoint] = False
            elif self._has_few_bits_for_no_other_cause(query, answer):
                self._in_float32[adjoint] = True
        if adjoint and self._tests < _FIRST_TESTS and (audit := self._oracle.audit):
            self._tests += 1
            self._hides_float32 |= audit.rounding > _BEYOND_FLOAT64 * self._rows.max()
        if adjoint and not self._oracle.traits.is_gram:
            if query[0] and query[-1]:  # a y on few rows says little about the typical row
                least = norm(answer) / (float(np.abs(query).max()) * query.size)
                self._typical_row = max(self._typical_row, least)
        else:
            _raise_to(self._rows, answer, 1 / length)

    def _has_few_bits_for_no_other_cause(self, query: Vector, answer: Vector) -> bool:
        has_cancelled = norm(answer) < FLOAT32_UNIT * norm(query) * self._rows.max()
        return not (has_cancelled or fits_float32(query) or _fits_bits(answer, _ROUND_BITS))

    def see_probe(self, answer: Vector) -> None:
        """A @ x for a standard normal x is about as large as the rows are long."""
        if not self._is_known:
            _raise_to(self._rows, answer, 1.0)
            self._has_probed = True
            middle = np.partition(np.abs(answer), answer.size // 2)[answer.size // 2]
            self._typical_row = max(self._typical_row, min(1.5 * float(middle), self._rows.max()))

    @property
    def unit(self) -> float:
        """One rounding, in the dtype that the answers show."""
        return FLOAT32_UNIT if self._hides_float32 or any(self._in_float32.values()) else UNIT

    @property
    def is_unchanged(self) -> bool:
        """Whether every error is as it was at the start, so that no proof need be redone."""
        return self._is_known and not (self.is_precise or self.columns or self._oracle.traits.noise)

    @property
    def can_be_measured(self) -> bool:
        """Declared noise already bounds all that the oracle's own arithmetic adds."""
        return self.unit > UNIT and not self._oracle.traits.noise

    @property
    def usual(self) -> float:
        """The relative error in a product that a method can be expected to get down to."""
        return _USUAL_ROUNDINGS[self.unit] * self.unit

    @property
    def rows(self) -> Vector:
        """The rows' norms, as far as real products have shown them."""
        if not self._typical_row:
            return self._rows
        is_empty = (self._rows == 0) & self._has_probed  # even a random x has given exactly 0
        return np.where(is_empty, 0.0, np.maximum(self._rows, self._typical_row))

    def _share(self, query: Vector) -> float:
        terms = int(np.count_nonzero(query))
        if self._is_known:
            return self._oracle.traits.entry_error or gamma_n(terms)
        if self.can_be_measured:
            return math.expm1((terms + 2) * FLOAT32_UNIT)  # the query is rounded too
        return math.expm1(max(terms, 3) * UNIT)

    def measure(
        self, times: Callable[[Vector], Vector], query: Vector, answer: Vector, sizes: Vector
    ) -> Vector:
        """The error in each entry of an answer, by linearity, for two products.

        The query is split at random into two parts. Their terms are all different, so they do not
        share the bias with which equal terms round. `sizes` are those of the answer's lines of A.
        """
        part = query * np.random.default_rng(query.size).random(query.size)
        first, second = times(part), times(query - part)
        misses = np.abs(answer - first - second)
        shares = misses / np.where(sizes > 0, sizes, np.inf)
        if shares.any():  # a line that is nothing but rounding says nothing about the others
            shares = np.minimum(shares, _OUTLIER * np.median(shares[shares > 0]))
        typical = sizes * (norm(shares) / math.sqrt(sizes.size))
        return MEASURED_SAFETY * np.maximum(misses, typical) + self.unit * np.abs(answer)

    def product(self, adjoint: bool, query: Vector) -> Vector:
        """The precise product, which reads every row."""
        oracle, traits = self._oracle, self._oracle.traits
        oracle.report_reads(rows=oracle.shape[0])
        if traits.precise and (signs := traits.gram_signs) is not None:
            oracle.ledger.product(int(traits.cost or 0), query.size)
            times = traits.precise.times
            return times(signs * query) if adjoint else signs * times(query)
        oracle.ledger.product((view := oracle.rows()).matrix.size, query.size)
        return precise_product(view, adjoint, query)

    def of(
        self, adjoint: bool, query: Vector, answer: Vector, infeasibility: Vector | float,
        is_precise: bool = False, measured: Vector | None = None,
    ) -> list[Error]:  # fmt: skip
        """Errors that each hold, for any query within `infeasibility` of this one."""
        sizes, traits, rows = np.abs(query), self._oracle.traits, self.rows
        least = traits.precise.error if traits.precise else gamma_n(query.size) ** 2
        is_plain = not is_precise and measured is None
        relative = self._share(query) if is_plain else least
        if measured is not None and measured.size < _FEW_ENTRIES:
            relative = min(self._share(query), _SAFETY * FLOAT32_UNIT)
        audit = self._oracle.audit if is_plain and not self._is_known else None
        if audit and adjoint and (typical := dot(sizes, rows)):
            relative = max(relative, _SAFETY * audit.rounding * norm(query) / typical)
        # The share of each entry of the query that is in doubt. Gram lengths use the query twice.
        doubt = relative * sizes + infeasibility * (1 if not traits.is_gram else 3)
        if traits.is_gram and is_precise and adjoint:  # only the length is used, and moves little
            each, moved = rows * dot(rows, relative * sizes), infeasibility + 0 * sizes
            in_square = 2 * dot(moved, np.abs(answer) + each) + dot(moved, rows) ** 2
            errors = [Error(each + 2 * in_square / sizes.sum())]
        elif (members := traits.diagonal_blocks) is not None:
            sums = (rows * doubt).reshape(members.shape).sum(axis=1)
            errors = [Error(rows * sums.repeat(members.shape[1]))]
        elif traits.is_gram:
            errors = [Error(rows * (dot(rows, doubt) if self._is_known else norm(doubt)))]
        else:
            errors = [Error(0.0, dot(rows, doubt)) if adjoint else Error(rows * norm(doubt))]
        if self.largest_entry is not None:
            errors.append(Error(self.largest_entry * float(doubt.sum())))
        if (columns := self.columns) is not None:
            offset, spread = np.abs(columns.offset), _SAFETY * columns.spread
            # The spread of stored rows bounds each entry. That of a black box is a length.
            size = float(doubt.sum()) if traits.has_rows else norm(doubt)
            most = offset * doubt.sum() + spread * size if adjoint else dot(offset + spread, doubt)
            errors.append(Error(np.minimum(most, errors[0].entries)))
        last_digits = 3 * UNIT * np.abs(answer)  # of the answer itself, and of a multiple of it
        known = last_digits if measured is None else last_digits + measured
        return [Error(each + known, length) for each, length in errors]

    def in_recombined(self, x_length: float, Y: Array) -> float:
        """An estimate of the error in y . (A x), where a method made it from other products."""
        relative = max(self.usual, self._oracle.traits.entry_error or gamma_n(Y.shape[1]))
        return relative * x_length * float((np.abs(Y) @ self.rows).sum())
