"""How far a product can be from the truth. Both bounds of every problem ask here.

A sum errs by a share of its terms' sizes. For a stored matrix both are known. For a black box the
share is an assumption about its dtype, and the sizes are read off its answers.
"""

import math

import numpy as np

from .._compiled import dot, kernel, norm
from .._types import Array, Vector
from ..oracles import MeteredOracle
from ..oracles.precise import precise_product
from ..rounding import FLOAT32_UNIT, UNIT, Error, fits_float32, share
from .columns import ColumnUnits

_MOST_IN_FLOAT32 = 6  # roundings; libraries sum float32 in blocks, and the adjoint test sees worse
_SAFETY = 2  # over a size or an error that random products have measured
_RECOMBINED = 4  # times the error of one product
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
        self._typical_row = 0.0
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
            elif not (fits_float32(query) or _fits_bits(answer, _ROUND_BITS)):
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

    def see_probe(self, answer: Vector) -> None:
        """A @ x for a standard normal x is about as large as the rows are long."""
        if not self._is_known:
            _raise_to(self._rows, answer, 1.0)
            middle = np.partition(np.abs(answer), answer.size // 2)[answer.size // 2]
            self._typical_row = max(self._typical_row, 1.5 * float(middle))

    @property
    def unit(self) -> float:
        """One rounding, in the dtype that the answers show."""
        return FLOAT32_UNIT if self._hides_float32 or any(self._in_float32.values()) else UNIT

    @property
    def is_unchanged(self) -> bool:
        """Whether every error is as it was at the start, so that no proof need be redone."""
        return self._is_known and not (self.is_precise or self.columns or self._oracle.traits.noise)

    def _share(self, query: Vector) -> float:
        terms, traits = int(np.count_nonzero(query)), self._oracle.traits
        if self._is_known:
            return traits.entry_error or share(terms)
        roundings = 2 + math.sqrt(terms)
        return self.unit * (roundings if self.unit == UNIT else min(roundings, _MOST_IN_FLOAT32))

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
        self, adjoint: bool, query: Vector, answer: Vector, slip: Vector | float, is_precise: bool
    ) -> list[Error]:
        """Errors of which each holds, for the product of any point within `slip` of the query."""
        sizes, traits = np.abs(query), self._oracle.traits
        rows = np.maximum(self._rows, self._typical_row) if self._typical_row else self._rows
        least = traits.precise.error if traits.precise else share(query.size) ** 2
        relative = least if is_precise else self._share(query)
        audit = None if self._is_known or is_precise else self._oracle.audit
        if audit and adjoint and (typical := dot(sizes, rows)):
            relative = max(relative, _SAFETY * audit.rounding * norm(query) / typical)
        # The share of each entry of the query that is in doubt. Gram lengths use the query twice.
        doubt = relative * sizes + slip * (1 if not traits.is_gram else 3)
        if traits.is_gram and is_precise and adjoint:  # only the length is used, and slips little
            each, moved = rows * dot(rows, relative * sizes), slip + 0 * sizes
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
            reach = float(doubt.sum()) if traits.has_rows else norm(doubt)
            most = offset * doubt.sum() + spread * reach if adjoint else dot(offset + spread, doubt)
            errors.append(Error(np.minimum(most, errors[0].entries)))
        last_digits = 3 * UNIT * np.abs(answer)  # of the answer itself, and of a multiple of it
        return [Error(each + last_digits, length) for each, length in errors]

    def in_recombined(self, x_length: float, Y: Array) -> float:
        """An estimate of the error in y . (A x), where a method made it from other products."""
        rows = np.maximum(self._rows, self._typical_row)
        return _RECOMBINED * self._share(Y) * x_length * float((np.abs(Y) @ rows).sum())
