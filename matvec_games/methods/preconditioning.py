"""Runs an engine in units in which A's blocks, rows and columns are of about one size."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Matrix, Vector
from ..costs.base import Cost
from ..costs.rescaled import rescaled
from ..costs.stack import Stack
from ..game import Candidate, Game
from ..game.sizes import positive
from .inner import Solver
from .scaling import power_of_two

# Spreads of norms, as the standard deviation of their logarithms, from which scaling pays.
_UNEVEN, _UNEVEN_IN_PROBE = 1.2, 1.8  # one random product shows 1.1 among equal lines
_PROBES = (2, 6)  # random products: to confirm a spread, and then to measure it
_SMOOTH = 3  # a smooth loss converges on shorter steps, which leaves the others longer ones
_LOOKS = (12, 48)  # candidates, after which it is known which columns matter


def preconditioned(game: Game, engine: Solver) -> Iterator[Candidate]:
    """It starts the engine once more if the columns that x turns out to use are uneven."""
    problem = game.problem
    if not problem.is_unnormalised or problem.is_soft_margin or not problem.space.has_coordinates:
        yield from engine(game)
        return
    rows = _row_factors(game)
    for count, candidate in enumerate(_in_units(game, engine, rows, 1.0), 1):
        yield candidate
        if count in _LOOKS and (columns := _column_factors(game)) is not None:
            break
    else:
        return
    game.start_from_best()
    yield from _in_units(game, engine, rows, columns)


def _spread(norms: Vector) -> float:
    return float(np.log(norms[norms > 0]).std()) if norms.any() else 0.0


def _can_scale(cost: Cost) -> bool:
    """An isotropic cost would lose its engine."""
    return cost.isotropic is None and not cost.is_mixture


def _uneven_norms(game: Game, adjoint: bool, guesses: Vector, among: Any) -> Vector | None:
    """Those of the columns, or the rows, if they are uneven among these.

    A guess may only show where the data are large, so random products must confirm it.
    """
    cost, squares = game.x_cost if adjoint else game.y_cost, np.zeros(guesses.size)
    norms, is_exact = cost.tied(guesses), game.oracle.traits.has_rows
    sent = 0
    for count in () if is_exact else _PROBES:
        if _spread(norms[among]) < _UNEVEN:
            return None
        probes = game.rng.standard_normal((game.shape[not adjoint], count))
        with game.ledger.stage("setup"):
            squares += np.square(game.rmatmat(probes) if adjoint else game.matmat(probes)).sum(1)
        norms = cost.tied(positive(np.sqrt(squares / (sent := sent + count))))
    return None if _spread(norms[among]) < _UNEVEN else norms


def _column_factors(game: Game) -> Vector | None:
    """Short columns that a sparse x does without would get in the way if they were scaled up."""
    if not _can_scale(game.x_cost) or (x := game.best_x) is None:
        return None
    norms = _uneven_norms(game, True, game.sizes.column_guesses, used := x != 0)
    if norms is None:
        return None
    game.sizes.known_columns = norms
    return power_of_two(np.median(norms[used]) / np.maximum(norms, norms[used].min()))


def _row_factors(game: Game) -> Vector | float:
    """Each block of a `Stack` is scaled as a whole, and single rows only on clear evidence."""
    cost, terms = game.y_cost, game.problem.terms
    norms = terms.joined(game.sizes.rows, [D.error.rows for D in terms.operators])
    if not _can_scale(cost) or not norms.any():
        return 1.0
    sizes = [size for size, _ in cost.blocks] if isinstance(cost, Stack) else [norms.size]
    blocks, measured = np.split(norms, np.cumsum(sizes)[:-1]), None
    if max(map(_spread, blocks)) > (_UNEVEN if game.oracle.traits.has_rows else _UNEVEN_IN_PROBE):
        measured = _uneven_norms(game, False, positive(norms), slice(None))
    by_block = positive(np.repeat([np.sqrt(np.mean(block**2)) for block in blocks], sizes))
    norms = by_block if measured is None else measured
    if isinstance(cost, Stack):
        norms = norms * np.repeat([_SMOOTH**part.dual.is_smooth for _, part in cost.blocks], sizes)
    return np.asarray(np.median(norms) / norms)


def _in_units(game: Game, engine: Solver, rows: Any, columns: Any) -> Iterator[Candidate]:
    if np.all(rows == 1) and np.all(columns == 1):
        yield from engine(game)
        return
    for x, upper, y, lower in engine(view := _Rescaled(game, rows, columns)):
        yield Candidate(view.given(False, x), upper, view.given(True, y), lower)


class _Rescaled(Game):
    """The same run on diag(rows) A diag(columns), whose points are x / columns and y / rows."""

    def __init__(self, game: Game, rows: Any, columns: Any) -> None:
        self._view(game.problem, game.state)
        self._game = game
        self._factors = [None if np.all(factors == 1) else factors for factors in (columns, rows)]
        self.x_cost, self.y_cost = rescaled(game.x_cost, columns), rescaled(game.y_cost, rows)

    def given(self, adjoint: bool, z: Any, power: int = 1) -> Any:
        """A point, or a block of them, in the problem's own units."""
        if z is None or (factors := self._factors[adjoint]) is None:
            return z
        return (z.T * factors if power > 0 else z.T / factors).T

    def matvec(self, x: Vector) -> Vector:
        return self.given(True, self._game.matvec(self.given(False, x)))

    def rmatvec(self, y: Vector) -> Vector:
        return self.given(False, self._game.rmatvec(self.given(True, y)))

    def matmat(self, X: Matrix) -> Matrix:
        return self.given(True, self._game.matmat(self.given(False, X)))

    def rmatmat(self, Y: Matrix) -> Matrix:
        return self.given(False, self._game.rmatmat(self.given(True, Y)))

    def products(self, x: Matrix | None, y: Matrix | None) -> tuple[Any, Any]:
        scores, gradient = self._game.products(self.given(False, x), self.given(True, y))
        return self.given(True, scores), self.given(False, gradient)

    def recalled(self, adjoint: bool) -> list[tuple[Vector, Vector]]:
        pairs = self._game.recalled(adjoint)
        return [(self.given(adjoint, z, -1), self.given(not adjoint, Az)) for z, Az in pairs]

    def objective(self, adjoint: bool, point: Vector, product: Vector, plane: int = 0) -> float:
        point, product = self.given(adjoint, point), self.given(not adjoint, product, -1)
        return self._game.objective(adjoint, point, product, plane)

    @property
    def start_x(self) -> Vector:
        return self.given(False, self._game.start_x, -1)

    @property
    def start_y(self) -> Vector:
        return self.given(True, self._game.start_y, -1)
