"""Reads a black box out, making use of the products that have been paid for already."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ..._compiled import by_rows, norm
from ..._types import Array, Vector
from ...game import Candidate, Game
from ...oracles.memory import Pair, independent
from ...rounding import FLOAT32_UNIT, UNIT
from ..inner import Solver, solve_inside
from .salvage import is_quick, salvage
from .span import LEAST_NEW, Span

USUAL_MEMORY = 1 << 29
_ROUGHEST = {UNIT: 1e-10, FLOAT32_UNIT: 1e-6}  # relative errors in a line that is solved for
_PIECE = 64  # products between two looks at the limits, where blocks have no declared width
_LEAST_NEW_WITH_NOISE = 0.3  # of a query; less would magnify its answer's error


def fits(game: Game, memory: int) -> bool:
    n, d = game.oracle.shape
    return 8 * n * d <= memory and game.problem.space.has_coordinates


class Reader:
    """Listens for the products on A's short side. Each that is new saves one in reading A out."""

    def __init__(self, game: Game) -> None:
        self._game, (n, d) = game, game.oracle.shape
        is_exact = game.unit_roundoff == UNIT and not game.oracle.traits.noise
        self._least = LEAST_NEW if is_exact else _LEAST_NEW_WITH_NOISE
        self._adjoint, known = n <= d, self._remembered(n <= d, 0)
        # The long side is read instead if the memory leaves fewer of its lines to ask for.
        if other := self._remembered(n > d, abs(n - d) + len(known)):
            self._adjoint, known = n > d, other
        self.side = n if self._adjoint else d
        self._span = Span(game, self.side, adjoint=self._adjoint, source=game.oracle)
        self._unsorted, self._whole = ([], known) if len(known) == self.side else (known, [])
        self._magnification = np.zeros(0)
        self.unknown = self.side - len(known)
        """The lines that earlier runs have left to read."""

    def _remembered(self, adjoint: bool, beyond: int) -> list[Pair]:
        """Independent products from earlier runs, if there are more than so many."""
        pairs = self._game.oracle.remembered(adjoint)
        places = independent(pairs, self._least) if len(pairs) > beyond else []
        self._game.ledger.product(len(pairs) * len(places) * min(self._game.oracle.shape), 2)
        return [pairs[place] for place in places] if len(places) > beyond else []

    def take_down(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if adjoint == self._adjoint:
            self._unsorted.append((query, answer))

    @property
    def missing_at_most(self) -> int:
        """As `missing`, without the arithmetic of sorting out the latest products."""
        return self.side - self._span.size - len(self._whole)

    @property
    def missing_at_least(self) -> int:
        return self.missing_at_most - len(self._unsorted)

    @property
    def missing(self) -> int:
        """The products that reading out would still take."""
        self._sort_out()
        return self.missing_at_most

    def _sort_out(self) -> None:
        """Nearly dependent queries, as a first-order method's are, magnify each other's rounding.

        So a unit error of either sign goes through the orthogonalisation, and must stay moderate.
        """
        if self._unsorted and not self._whole:
            span, kept = self._span, []
            basis = np.empty((min(span.size + len(self._unsorted), self.side), self.side))
            basis[: span.size], errors = span.directions, self._magnification
            for query, answer in self._unsorted:
                known = basis[: errors.size] @ (unit := query / (norm(query) or 1.0))
                length = norm(rest := unit - known @ basis[: errors.size])
                error = np.copysign(1, np.sin(errors.size**2)) - known @ errors
                if errors.size < self.side and length > self._least * max(1, abs(error)):
                    basis[errors.size], errors = rest / length, np.append(errors, error / length)
                    kept.append((query, answer))
            self._game.ledger.product(2 * len(self._unsorted) * basis.size, self.side)
            del basis
            span.absorb(kept, self._least / 2)
            self._magnification = errors[: span.size]
        self._unsorted = []

    @contextmanager
    def listening(self, solver: Solver) -> Iterator[None]:
        """While another method runs. If that is cut short, its products still give their best x."""
        game, span = self._game, self._span
        try:
            with game.oracle.listening(self.take_down):
                yield
        except (Exception, KeyboardInterrupt):
            if is_quick(span.size + len(self._unsorted), span):
                with suppress(Exception):
                    self._sort_out()
                    salvage(game, solver, span, np.zeros((0, span.width)), np.zeros(0, int))
            raise

    def finish(self, solver: Solver) -> Iterator[Candidate]:
        game = self._game
        game.announce("read-out")
        with game.ledger.stage("reading out"):
            game.recalled(self._adjoint)  # only now are they used, and counted
            lines = self._from_memory() if self._whole else (yield from self._read_out(solver))
        matrix = lines if self._adjoint else by_rows(lines.T)
        del lines
        if not game.oracle.noise:
            yield from solver(game.on_copy(matrix))
            return
        # The copy's bounds leave out the noise, so real products are asked about its answer.
        copy = game.on_copy(matrix, share_claims=False)
        enough: Callable[[], float] = lambda: max(game.target(copy.lower), game.oracle.noise) / 4  # noqa: E731
        x, y = yield from solve_inside(copy, solver, enough)
        scores, gradient = game.problem.products(x, y)
        yield game.candidate(x, scores, y, gradient)

    def _from_memory(self) -> Array:
        queries, answers = map(np.array, zip(*self._whole, strict=True))
        lengths = np.linalg.norm(queries, axis=1, keepdims=True)
        self._game.ledger.product(self.side * answers.size, self.side)
        self._game.ledger.factorisation(self.side, times=2)
        return np.linalg.solve(queries / lengths, answers / lengths)

    def _read_out(self, solver: Solver) -> Generator[Candidate, None, Array]:
        """Ask for single lines of A, and solve for those that the known products determine."""
        game, span, known = self._game, self._span, self.side - self.missing
        implied, asked = _pivots(span.directions)
        lines, read = np.zeros((self.side, span.width)), []

        def take_line(adjoint: bool, query: Vector, answer: Vector) -> None:
            if adjoint == self._adjoint and np.count_nonzero(query) == 1 and query.max() == 1:
                read.append(int(query.argmax()))
                lines[read[-1]] = answer

        game.if_cut_short(lambda: salvage(game, solver, span, lines, np.array(read, int)))
        with game.oracle.listening(take_line):
            yield from self._ask(asked)
            if known:
                rest = span.products - span.directions @ lines
                lines[implied] = np.linalg.solve(span.directions[:, implied], rest)
                game.ledger.product(known * (lines.size + rest.size), self.side)
                game.ledger.factorisation(known, times=2)
                yield from self._ask(self._faint(lines, implied))
        game.if_cut_short(None)
        del self._span
        return lines

    def _ask(self, places: Array) -> Iterator[Candidate]:
        block = self._game.oracle.traits.block
        for start in range(0, places.size, width := block if block > 1 else _PIECE):
            self._span.ask((places[start : start + width, None] == np.arange(self.side)) * 1.0)
            yield Candidate()

    def _faint(self, lines: Array, implied: Array) -> Array:
        """Lines that were solved for, and lost too many digits to the longest one's rounding."""
        game, lengths = self._game, np.sqrt(np.einsum("ij,ij->i", lines, lines))
        game.ledger.reduction(lines.size)
        error = game.unit_roundoff * lengths.max() * np.abs(self._magnification).max(initial=1.0)
        faint = implied[_ROUGHEST[game.unit_roundoff] * lengths[implied] < error]
        return faint[: 0 if game.oracle.noise else int(min(faint.size, game.oracle.remaining))]


def _pivots(basis: Array) -> tuple[Array, Array]:
    """The coordinates that the basis determines best; and the others, the most used first."""
    from scipy.linalg import qr

    if not len(basis):
        return np.zeros(0, int), np.arange(basis.shape[1])
    order = qr(basis, mode="r", pivoting=True, check_finite=False)[1]
    others = order[len(basis) :]
    use = np.square(basis[1:, others]).sum(axis=0)  # the first direction may be a random probe
    return order[: len(basis)], others[np.argsort(-use, kind="stable")]
