"""The penalty's terms h_i(D_i x), as more rows under A.

To the certificate, the operator is [A; D_1; ...], and the dual point is (y, p_1, ...). The rows are
added above the meter, so only A's products are counted, saved and remembered.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compiled import norm
from .._types import Matrix, Vector
from ..costs.composed import Term
from ..ledger import Ledger
from ..oracles import MeteredOracle, OracleError, check_oracle
from ..oracles.audit import Audit
from ..oracles.base import Oracle
from ..oracles.black_box import stored_oracle
from ..oracles.views import RowView
from ..rounding import Error, gamma_n
from .error import ProductError

_POWER_STEPS = 12


class CheapOperator:
    """One D, whose products are charged as work."""

    def __init__(self, source: Oracle, ledger: Ledger) -> None:
        self.source, self._ledger, self.shape = source, ledger, source.shape
        self._cost = int(source.traits.cost or sum(source.shape))
        self._audit = None if source.traits.is_trusted else Audit(source)
        self._meter = MeteredOracle(source, audit=self._audit)  # for proofs, with its own ledger

    @cached_property
    def error(self) -> ProductError:
        error = ProductError(self._meter)
        if self._audit:
            probe = np.random.default_rng(0).standard_normal(self.shape[1])
            error.see_probe(answer := self._meter.matvec(probe))
            self._audit.set_probe(probe, answer)
        return error

    def matvec(self, x: Vector) -> Vector:
        self._ledger.product(self._cost, x.size)
        return self.source.matvec(x)

    def rmatvec(self, p: Vector) -> Vector:
        self._ledger.product(self._cost, p.size)
        return self.source.rmatvec(p)

    @cached_property
    def norm(self) -> float:
        """A little more than the power method's estimate of the spectral norm. It is never 0."""
        v = np.random.default_rng(0).standard_normal(self.shape[1])
        for _ in range(_POWER_STEPS):
            v = self.rmatvec(self.matvec(v / (norm(v) or 1.0)))
        return 1.03 * math.sqrt(norm(v)) or 1.0

    def as_matrix(self) -> Matrix:
        """Line by line along its short side, so only for a small one."""
        rows, columns = self.shape
        times, size = (self.rmatvec, rows) if rows < columns else (self.matvec, columns)
        lines = sp.vstack([sp.csr_array(times(np.eye(1, size, k)[0])[None]) for k in range(size)])
        return lines if rows < columns else lines.T

    def error_in(self, adjoint: bool, query: Vector, slip: Vector | float) -> Error:
        """It covers the rounding in adding the product to A's."""
        times = self._meter.rmatvec if adjoint else self._meter.matvec
        error, measured = self.error, None
        answer = times(query)
        if error.can_be_measured:
            sizes = np.ones(answer.size) if adjoint else error.rows
            measured = error.measure(times, query, answer, sizes)
        each, length = error.of(adjoint, query, answer, slip, measured=measured)[0]
        self._ledger.product(self._cost, query.size)
        return Error(each + 2 * gamma_n(0) * np.abs(answer), length)


class Terms:
    """With no terms, every method here gives back what it is given."""

    def __init__(self, terms: Sequence[Term] = (), ledger: Ledger | None = None) -> None:
        self.costs = [term.cost for term in terms]
        self.operators = [CheapOperator(term.operator, ledger or Ledger()) for term in terms]
        self.sizes = [D.shape[0] for D in self.operators]
        starts = [-sum(self.sizes[k:]) for k in range(len(terms))]
        self._cuts = [slice(*pair) for pair in pairwise([*starts, None])]

    def __len__(self) -> int:
        return len(self.costs)

    def check(self) -> None:
        """Test each black box's adjoint."""
        for D in self.operators:
            try:
                if not D.source.traits.is_trusted:
                    check_oracle(D.source)
            except OracleError as error:
                raise type(error)(f"with Composed's D in the place of A, {error}") from error

    def under(self, rows: RowView) -> RowView:
        """The stacked matrix."""
        if not self:
            return rows
        top = sp.diags_array(rows.row_signs) @ rows.matrix
        stacked = sp.vstack([sp.csr_array(top), *(D.as_matrix() for D in self.operators)], "csr")
        return stored_oracle(stacked if rows.is_sparse else stacked.toarray()).row_view()

    def top(self, stacked: Vector) -> Vector:
        """The entries that belong to A's rows."""
        return stacked[: self._cuts[0].start] if self else stacked

    def below(self, stacked: Vector) -> list[Vector]:
        return [stacked[cut] for cut in self._cuts]

    def joined(self, y: Any, multipliers: Sequence[Any] = ()) -> Vector:
        """Multipliers that do not fit these terms are taken as 0."""
        if [p.size for p in multipliers] != self.sizes:
            multipliers = [np.zeros(size) for size in self.sizes]
        return np.concatenate([y, *multipliers]) if self else y

    def extended(self, adjoint: bool, point: Vector, product: Vector) -> Vector:
        """The stacked product of a point, from A's part of it."""
        if not self:
            return product
        if not adjoint:
            return np.concatenate([product, *(D.matvec(point) for D in self.operators)])
        pairs = zip(self.operators, self.below(point), strict=True)
        return sum((D.rmatvec(p) for D, p in pairs), product)

    def products(self, ask: Callable[[Any, Any], Any], x: Any, y: Any) -> tuple[Any, Any]:
        """The stacked products of vectors, blocks of columns or None. `ask` gives A's."""
        answers = list(ask(x, None if y is None else self.top(y)))
        for adjoint, z in ((False, x), (True, y)) if self else ():
            if z is not None and z.ndim == 1:
                answers[adjoint] = self.extended(adjoint, z, answers[adjoint])
            elif z is not None:
                pairs = zip(z.T, answers[adjoint].T, strict=True)
                answers[adjoint] = np.column_stack([self.extended(adjoint, *one) for one in pairs])
        return answers[0], answers[1]

    def reduced(self, adjoint: bool, point: Vector, product: Vector) -> tuple[Vector, Vector]:
        """A's own query and answer, from the stacked ones."""
        if not adjoint:
            return point, self.top(product)
        return self.top(point), -self.extended(True, point, -product) if self else product

    def sizes_of_sums(self, x: Vector) -> list[Vector]:
        """About those of the terms that add up to each entry of each D @ x."""
        return [D.error.rows * (norm(x) / x.size**0.5) for D in self.operators]

    def widened(
        self, adjoint: bool, point: Vector, slip: Vector | float, errors: list[Error]
    ) -> list[Error]:
        """Errors in the stacked product, from those in A's."""
        if not self:
            return errors
        if adjoint:
            parts = zip(
                self.operators, self.below(point), self.below(slip + 0 * point), strict=True
            )
            found = [D.error_in(True, p, own) for D, p, own in parts]
            each, length = (sum(part) for part in zip(*found, strict=True))
            return [Error(error.each + each, error.length + length) for error in errors]
        below = [D.error_in(False, point, slip).entries for D in self.operators]
        return [Error(self.joined(error.entries, below)) for error in errors]
