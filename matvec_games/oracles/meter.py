"""The metered oracle: the one place where products are counted and limits are enforced."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _clock
from .._compiled import norm, same
from .._types import Array, Matrix, Vector
from ..ledger import Counts, Ledger, tree_depth
from .adapt import as_oracle
from .audit import Audit
from .base import COMPLEX_QUERY, flat_vector
from .kernels.oracle import KernelOracle
from .log import Pair, QueryLog
from .rounds import Round
from .stopwatch import Stopwatch
from .views import RowView

_BLOCK_ENTRIES = 1 << 24  # a block of queries is made dense in pieces of at most this size
_REMEMBERED = 2  # products on each side, which the certificate can then use for free
_SAMPLE = 32  # products, of which two in a row are tested while sampling

Query = tuple[bool, Vector]
"""Whether it is for the adjoint, and the vector."""
Listener = Callable[[bool, Vector, Vector], None]
"""Is told whether each product was an adjoint one, its query and its answer, to keep."""


class LimitReached(Exception):
    """Raised in place of a product that a limit forbids. Methods let it pass."""


class BudgetSpent(LimitReached):
    pass


class TimeUp(LimitReached):
    pass


class MeteredOracle:
    """Counts every product with A, and refuses the one that would pass `budget`.

    Args:
        A: Anything that `as_oracle` takes.
        ledger: Where the counts go.
        budget: The most products.
        reserve: Products held back from the budget, for the certificate.
        deadline: The time after which products are refused, on the package's clock.
        audit: Tests the answers against each other.
        journal: A log that keeps the answers, and replays an earlier run's within the budget.
        memory: Another, whose answers are outside the budget.
    """

    def __init__(
        self,
        A: Any,
        ledger: Ledger | None = None,
        *,
        budget: float = math.inf,
        reserve: int = 0,
        deadline: float = math.inf,
        audit: Audit | None = None,
        journal: QueryLog | None = None,
        memory: QueryLog | None = None,
    ) -> None:
        self.source = as_oracle(A)
        self.traits, self.shape = self.source.traits, self.source.shape
        self._cost = self.traits.cost or sum(self.shape)
        self.ledger = ledger or Ledger()
        self.ledger.counts_real_rounds |= self.traits.workers is not None
        self.budget, self.reserve, self.deadline = budget, reserve, deadline
        self.audit, self.journal, self.memory = audit, journal, memory
        self.logs = [log for log in (journal, memory) if log]
        self._recent: dict[bool, list[tuple[Vector, Vector, bool]]] = {False: [], True: []}
        self.witnesses: list[Listener] = []
        """These are told only of the products that were paid for in this run."""
        self._listeners: list[Listener] = []
        self.stopwatch, self._paid = Stopwatch(), 0
        self._is_sampling = False
        self._is_settling = self._is_proving = self._has_forgotten = False
        self._counted: set[bool] = set()  # the sides whose remembered products are all counted
        self._free = 0  # answers that are `used`, but are outside the budget

    @property
    def noise(self) -> float:
        """The bound on a product's error, declared or measured."""
        return self.audit.noise if self.audit else 0.0

    @property
    def remaining(self) -> float:
        """The products that a method may still ask for."""
        return self.budget + self._free - self.reserve - self.used

    @contextmanager
    def listening(self, listener: Listener) -> Iterator[None]:
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    @property
    def counts(self) -> Counts:
        return self.ledger.counts()

    @property
    def used(self) -> int:
        """Products paid for, and those that a run which repeats another has got from that one."""
        total = self.ledger.total
        return total.forward + total.adjoint + total.replayed + self._free

    @property
    def multiplied(self) -> int:
        """As `used`, but on a method's own matrix it counts the products with that."""
        return self.used

    @property
    def own_work(self) -> float:
        """The work beside these products, which a run that replays them has too."""
        return self.ledger.total.work - self._paid * self._cost

    def settle_cost(self, least: float, most: float) -> float | None:
        """Returns the cost if this is when it has been measured."""
        if not self.traits.measures_cost or self.traits.cost is not None:
            return None
        if (cost := self.stopwatch.cost(self.shape, self.journal, least, most)) is not None:
            self.ledger.charge(self._paid * (cost - self._cost), 0)
            self.traits, self._cost = replace(self.traits, cost=cost), cost
        return cost

    def matvec(self, x: Vector) -> Vector:
        return self._product(False, flat_vector(x, self.shape[1]))

    def rmatvec(self, y: Vector) -> Vector:
        return self._product(True, flat_vector(y, self.shape[0]))

    def matmat(self, X: Matrix) -> Matrix:
        """A @ X in one round. For a sparse X the answer is sparse where that is smaller."""
        return self._block(False, X)

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self._block(True, Y)

    def products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        """A @ x and A.T @ y in one round. Each is a vector, a block of columns, or None."""
        sides = [(adjoint, z) for adjoint, z in ((True, y), (False, x)) if z is not None]
        answers: dict[bool, Matrix] = {}
        if self.traits.is_concurrent and not any(sp.issparse(z) for _, z in sides):
            lines = {adjoint: self._lines(adjoint, z) for adjoint, z in sides}
            found = iter(self._together([(side, v) for side in lines for v in lines[side]]))
            for adjoint, z in sides:
                own = [next(found) for _ in lines[adjoint]]
                answers[adjoint] = own[0] if z.ndim == 1 else np.array(own).T
        else:
            found = iter(self.ledger.independently(*(partial(self._times, *s) for s in sides)))
            answers = {adjoint: next(found) for adjoint, _ in sides}
        return answers.get(False), answers.get(True)

    def _times(self, adjoint: bool, z: Matrix) -> Matrix:
        if z.ndim == 1:
            return self._product(adjoint, flat_vector(z, self.shape[not adjoint]))
        return self._block(adjoint, z)

    def _lines(self, adjoint: bool, z: Array) -> list[Vector]:
        if z.ndim > 1:
            self._require_block(adjoint, z)
        return [flat_vector(line, self.shape[not adjoint]) for line in np.atleast_2d(z.T)]

    def recent_answer(self, adjoint: bool, query: Vector) -> Vector | None:
        """The answer to exactly this query, if it was among the last few."""
        for asked, answer, paid in self._recent[adjoint]:
            if (paid or not self._is_proving) and asked.shape == query.shape and same(asked, query):
                return answer
        if (signs := self.traits.gram_signs) is not None:  # both products are one
            for asked, answer, paid in self._recent[not adjoint]:
                for factor in (signs, -signs) if paid or not self._is_proving else ():
                    if same(asked, factor * query):
                        return factor * answer
        return None

    @contextmanager
    def proving(self) -> Iterator[None]:
        """Give only answers that are paid for in this run, since a replayed one proves nothing."""
        outer, self._is_proving = self._is_proving, True
        try:
            yield
        finally:
            self._is_proving = outer

    @contextmanager
    def sampling(self) -> Iterator[None]:
        """Test and keep only a few of a method's answers, where that takes as long as a product.

        A proof's answers are all tested, and a file or a memory that the user asked for gets all.
        """
        self._is_sampling = not (self.journal or self.source.remembered)
        try:
            yield
        finally:
            self._is_sampling = False

    def remembered(self, adjoint: bool) -> list[Pair]:
        """Earlier runs' products on one side, for a look that is not counted."""
        return self.memory.pairs(adjoint) if self.memory else []

    def recalled(self, adjoint: bool) -> list[Pair]:
        if (pairs := self.remembered(adjoint)) and adjoint not in self._counted:
            self._counted.add(adjoint)
            self.ledger.count("recalled", len(pairs))
        return pairs

    @property
    def leans_on_the_past(self) -> bool:
        total = self.ledger.total
        return not self._has_forgotten and total.replayed + total.recalled > 0

    def stop_replaying(self) -> None:
        """For when earlier answers have turned out to be another matrix's. The audit held some."""
        self._has_forgotten, self._recent = True, {False: [], True: []}
        self.audit = self.audit and Audit(self.source)
        for log in self.logs:
            log.forget()

    def check_time(self) -> None:
        if _clock.now() > self.deadline:
            raise TimeUp

    @contextmanager
    def released(self) -> Iterator[None]:
        """Lift the deadline and spend the reserve, for the certificate."""
        held = self.reserve, self.deadline
        self.reserve, self.deadline = 0, math.inf
        try:
            yield
        finally:
            self.reserve, self.deadline = held

    def _admit(self, products: int, queries: Iterable[Query]) -> None:
        if products > self.remaining and self.memory and not self._is_proving:
            products -= sum(self.memory.recall(*query) is not None for query in queries)
        if products > self.remaining:
            raise BudgetSpent(f"the budget of {self.budget} products is spent")
        self.check_time()

    def _charge(self, forward: int, adjoint: int) -> None:
        """One round."""
        self._paid += forward + adjoint
        self.ledger.count_round(False, forward)
        if adjoint:
            self.ledger.count("adjoint", adjoint)
        terms = max(self.shape[1] * bool(forward), self.shape[0] * bool(adjoint))
        self.ledger.charge((forward + adjoint) * self._cost, tree_depth(terms))

    def _send(self, adjoint: bool, queries: Array) -> Array:
        count = queries[0].size  # charged first, since a product that fails was still sent
        self._charge(count * (not adjoint), count * adjoint)
        return self._call(adjoint, queries)

    def _call(self, adjoint: bool, queries: Array) -> Array:
        """One call, with a vector or with a block of columns."""
        started = _clock.now()
        answers = self._untimed_call(adjoint, queries)
        self.stopwatch.add(adjoint, _clock.now() - started)
        return answers

    def _untimed_call(self, adjoint: bool, queries: Array) -> Array:
        source = self.source
        calls = (
            (source.matvec, source.rmatvec)
            if queries.ndim == 1
            else (source.matmat, source.rmatmat)
        )
        if not self.traits.noise:
            return calls[adjoint](queries)
        # Lengths near 1 suit 16-bit floats, and keep noise of a fixed size within its promise.
        lengths = norm(queries) if queries.ndim == 1 else np.linalg.norm(queries, axis=0)
        units = np.ldexp(0.5, np.frexp(lengths)[1])
        return np.asarray(calls[adjoint](queries / units) * (units * (lengths > 0)))

    def _together(self, queries: Sequence[Query]) -> list[Vector]:
        """In as few rounds as the workers allow."""
        self._admit(len(queries), queries)
        calls: list[list[Query]] = []
        for query in queries:
            if not calls or calls[-1][0][0] != query[0] or len(calls[-1]) == self.traits.per_call:
                calls.append([])
            calls[-1].append(query)
        answers, workers = [], self.traits.workers or 1
        for start in range(0, len(calls), workers):
            answers += self._round(calls[start : start + workers])
        self.settle_doubt()
        return answers

    def _round(self, calls: list[list[Query]]) -> list[Vector]:
        """The answers are taken in the queries' order, and even if another call has failed."""
        self.check_time()
        known = [[self._recall(*query) for query in call] for call in calls]
        unknown = [
            [query for query, answer in zip(*pair, strict=True) if answer is None]
            for pair in zip(calls, known, strict=True)
        ]
        sent, answers = [call for call in unknown if call], []
        round_ = Round([partial(self._call_with, call) for call in sent])
        try:
            if sent:
                round_.run()
        finally:
            if adjoints := [adjoint for call in sent for adjoint, _ in call if round_.is_sent]:
                self._charge(adjoints.count(False), adjoints.count(True))
            paid = chain.from_iterable(
                [None] * len(call) if rows is None else rows
                for call, rows in zip(sent, round_.answers, strict=True)
            )
            for query, recalled in zip(chain(*calls), chain(*known), strict=True):
                if (answer := next(paid) if recalled is None else recalled) is not None:
                    self._accept(*query, answer, recalled is None)
                    answers.append(answer)
        return answers

    def _call_with(self, queries: list[Query]) -> Array:
        """The answers, as rows, to queries on one side."""
        adjoint, first = queries[0]
        if len(queries) == 1:
            return self._call(adjoint, first)[None]
        return np.ascontiguousarray(self._call(adjoint, np.array([v for _, v in queries]).T).T)

    def _recall(self, adjoint: bool, query: Vector) -> Vector | None:
        if self._is_proving:
            return None
        if self.memory and (answer := self.memory.recall(adjoint, query)) is not None:
            self._free += self.memory.repeats_a_run
            self.ledger.count("recalled", adjoint not in self._counted)
            return answer
        if self.journal and (answer := self.journal.recall(adjoint, query)) is not None:
            self.ledger.count("replayed", 1)
            return answer
        return None

    def _product(self, adjoint: bool, query: Vector) -> Vector:
        if self.traits.is_concurrent:
            return self._together([(adjoint, query)])[0]
        self._admit(1, ((adjoint, query),))
        recalled = self._recall(adjoint, query)
        answer = self._send(adjoint, query) if recalled is None else recalled
        if (
            self._is_sampling
            and not (self._is_proving or self._is_settling)
            and self.multiplied % _SAMPLE > 1
        ):
            return answer
        self._accept(adjoint, query, answer, recalled is None)
        self.settle_doubt()
        return answer

    def settle_doubt(self) -> None:
        """Spend two products on a mismatch, if the budget has them."""
        if self.audit and self.audit.has_doubt and not self._is_settling:
            if self.remaining < 2:
                self.audit.require_no_grave_doubt()
                return
            self._is_settling = True
            try:
                with self.released(), self.ledger.stage("checks"):
                    self.audit.settle(self.matvec, self.rmatvec)
            finally:
                self._is_settling = False

    def _accept(self, adjoint: bool, query: Vector, answer: Vector, paid: bool) -> None:
        query, answer = query.copy(), answer.copy()
        if self.audit:
            (self.audit.adjoint if adjoint else self.audit.forward)(query, answer)
        if self.journal and paid:
            self.journal.record(adjoint, query, answer)
        if self.memory:
            self.memory.record(adjoint, query, answer)
        for listener in self._listeners + self.witnesses * paid:
            listener(adjoint, query, answer)
        self._recent[adjoint] = [(query, answer, paid), *self._recent[adjoint][: _REMEMBERED - 1]]

    def _require_block(self, adjoint: bool, block: Matrix) -> None:
        length = self.shape[0 if adjoint else 1]
        if block.ndim != 2 or block.shape[0] != length or not block.shape[1]:
            raise ValueError(f"expected a block of shape ({length}, k), not {block.shape}")
        if block.dtype.kind == "c":
            raise TypeError(COMPLEX_QUERY)

    def _block(self, adjoint: bool, block: Matrix) -> Matrix:
        self._require_block(adjoint, block)
        is_sparse = sp.issparse(block)
        lines = (np.ascontiguousarray(line, float) for line in (() if is_sparse else block.T))
        self._admit(block.shape[1], ((adjoint, line) for line in lines))
        block = sp.csc_array(block) if is_sparse else block
        width = self.traits.block
        step = width if width > 1 else max(1, _BLOCK_ENTRIES // max(self.shape))

        def piece(start: int) -> Matrix:
            columns = block[:, start : start + step]
            queries = np.ascontiguousarray((columns.toarray() if is_sparse else columns).T, float)
            answers = self._piece(adjoint, queries)
            thin = is_sparse and 3 * np.count_nonzero(answers) < answers.size
            return sp.csr_array(answers) if thin else answers

        starts = range(0, block.shape[1], step)
        if width > 1:  # each call waits for the last
            pieces = [piece(start) for start in starts]
        else:
            pieces = self.ledger.independently(*(partial(piece, start) for start in starts))
        self.settle_doubt()
        if len(pieces) == 1:
            return pieces[0]
        if all(sp.issparse(part) for part in pieces):
            return sp.hstack(pieces, format="csr")
        return np.hstack([part.toarray() if sp.issparse(part) else part for part in pieces])

    def _piece(self, adjoint: bool, queries: Array) -> Array:
        """The answers, as columns, to the queries in the rows."""
        if self.traits.is_concurrent:
            return np.array(self._together([(adjoint, query) for query in queries])).T
        if not self.traits.has_blocks:
            singles = (partial(self._product, adjoint, query) for query in queries)
            return np.array(self.ledger.independently(*singles)).T
        self.check_time()
        recalled = [self._recall(adjoint, query) for query in queries]
        unknown = [i for i, answer in enumerate(recalled) if answer is None]
        if len(unknown) == len(queries):
            answers = self._send(adjoint, queries.T)
        else:
            blank = np.zeros(self.shape[adjoint])
            answers = np.array([blank if answer is None else answer for answer in recalled]).T
            if unknown:
                answers[:, unknown] = self._send(adjoint, queries[unknown].T)
        if self.audit or self.logs or self._listeners:
            for query, answer, known in zip(queries, answers.T, recalled, strict=True):
                self._accept(adjoint, query, answer, known is None)
        return answers

    def require(self, method: str, *, columns: bool = False) -> None:
        """Refuse, by name, an oracle without the capabilities that a method needs."""
        missing = [] if self.traits.has_rows else ["rows (read_rows)"]
        if columns and not self.traits.has_columns:
            missing.append("columns (read_columns)")
        if missing:
            raise TypeError(
                f"{method} reads single {' and '.join(missing)}, which this oracle does not "
                "offer; pass a stored matrix, or choose a method on products such as subspace"
            )

    def rows(self) -> RowView:
        """Lend the rows. Report what is read with `report_reads`."""
        return self.source.row_view()

    def columns(self) -> RowView:
        """Lend the rows of A.T. Report what is read with `report_reads`."""
        return self.source.column_view()

    def entries(self) -> KernelOracle:
        """Lend a kernel matrix's entries. Report what is read with `report_reads`."""
        return self.source.entries()

    def report_reads(self, *, rows: int = 0, columns: int = 0) -> None:
        self.ledger.count("row_reads", rows)
        self.ledger.count("column_reads", columns)


class OwnMatrix(MeteredOracle):
    """A matrix that a method has built. Using it is work, but no product or read of A."""

    def __init__(self, matrix: Matrix, outer: MeteredOracle) -> None:
        super().__init__(matrix, outer.ledger, deadline=outer.deadline)

    @property
    def multiplied(self) -> int:
        return self._paid

    def _charge(self, forward: int, adjoint: int) -> None:
        self._paid += forward + adjoint
        self.ledger.product((forward + adjoint) * int(self._cost), self.shape[not adjoint])

    def report_reads(self, *, rows: int = 0, columns: int = 0) -> None:
        """Nothing to report: these are not A's rows."""
