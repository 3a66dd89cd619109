"""The one store of past products: directions on one side of A, and what A makes of them."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import PIECE, pieces
from ..._compiled import add_mix, in_slices, norm
from ..._types import Array, Vector
from ...game import Game
from ..curvature import Curvature
from ..growing import GrowingRows
from . import span_loops as loops
from .span_loops import BLOCK, bordered

_SMALL = 30_000  # entries, below which looking for zeros takes longer than multiplying them
_SMALL_UPDATE = 200_000  # multiply-adds, below which calling BLAS takes longer than they do
_MOST_OVERLAP = 1e-3
EXHAUSTED = 1e-13  # of a vector: a smaller new part is rounding
LEAST_NEW = 1e-4  # of a vector that only widens the search, or whose product is not asked again


class Gradient(NamedTuple):
    """The other side's product in the span's unit, beside the point formed in the same sweep."""

    point: Vector | None
    """None if it would have taken a pass of its own."""
    coordinates: Vector
    length: float
    rest: float
    """The length of its part outside the span."""
    extend: Callable[[], None] | None
    """Adds that part to the span, with those of the others; None if it is only rounding."""
    product: Callable[[], Vector]
    """The product as the oracle would give it."""


class Span:
    """Nearly orthonormal directions v_j, with products[j] = A @ v_j / unit, or A.T's if `adjoint`.

    Directions are rounded to `dtype` before they are queried, so the products are exact for what
    is stored, and `metric` holds their exact inner products. The first keeps all its digits.

    Args:
        source: What answers the products, if not the game itself.
    """

    def __init__(
        self, game: Game, capacity: int, *, adjoint: bool = False, unit: float = 1.0,
        dtype: type = np.float64, source: Any = None,
    ) -> None:  # fmt: skip
        self._game, self.ledger, self.adjoint = game, game.ledger, adjoint
        self._source = source or game
        self.capacity, self.unit, self.size = capacity, unit, 0
        shape: tuple[int, int] = self._source.shape
        self.width, self.dimension = shape[::-1] if adjoint else shape
        self._directions = GrowingRows(capacity, self.dimension, dtype)
        self._residue = np.zeros(0)  # what the dtype took from the first direction
        self._scales = np.ones(capacity)
        self._products = GrowingRows(capacity, self.width)
        self.metric = np.zeros((0, 0))
        self.moves: deque[Vector] = deque(maxlen=capacity // 4)
        """The latest steps of the span's user, in its coordinates. A restart keeps them."""

    @property
    def products(self) -> Array:
        return self._products[: self.size]

    @property
    def working(self) -> Array:
        """The products as passes read them."""
        return self.products

    @property
    def directions(self) -> Array:
        """As they are stored. In float64, that is of length 1."""
        return self._directions[: self.size]

    @property
    def extent(self) -> int:
        """The directions, with any whose products have not been asked for yet."""
        return self.size

    @property
    def block(self) -> int:
        """How many of the other side's vectors the next round takes."""
        return block_width(self._game, self.size, self.capacity)

    def catch_up(self) -> None:
        """Ask for any products that are outstanding."""

    def check_time(self) -> None:
        self._game.oracle.check_time()

    def ask(self, queries: Array, *, across: bool = False) -> Array:
        """One call, for a vector or for rows; `across` is the other side's product."""
        source, adjoint = self._source, self.adjoint != across
        if queries.ndim == 1:
            return np.asarray((source.rmatvec if adjoint else source.matvec)(queries))
        if len(queries) == 1:
            return self.ask(queries[0], across=across)[None]
        return np.ascontiguousarray((source.rmatmat if adjoint else source.matmat)(queries.T).T)

    def start(self, direction: Vector, source: Vector | None = None) -> None:
        """`source`, if known, is the other side's point whose product is the direction."""
        length = self.ledger.norm(direction)
        direction = direction if abs(length - 1) < 1e-14 else direction / length
        self._begin(direction, self.ask(direction) / self.unit)

    def _begin(self, direction: Vector, product: Vector) -> None:
        self._directions[:1], self._products[:1], self._scales[0] = direction, product, 1.0
        if self._directions.dtype != np.float64:
            self._residue = direction - self._directions[:1][0]
        self.size, self.metric = 1, np.ones((1, 1))

    def length(self, z: Vector) -> float:
        self.ledger.product(z.size * (z.size + 1), z.size**2)
        return loops.squared_length(self.metric, z) ** 0.5

    def times(self, y: Vector) -> Vector:
        """The inner products of the other side's product of y with the directions."""
        return sparse_times(self.working, y, self._game)

    def times_each(self, Y: Array) -> Array:
        if len(Y) == 1:
            return self.times(Y[0])[None]
        W = self.working
        self.ledger.product(Y.size * self.size, self.width)
        return np.asarray(W @ Y.astype(W.dtype, copy=False).T, np.float64).T

    def sharpen_for(self, gap: float) -> bool:
        """Work to enough digits for this gap. Returns whether past sums have to be redone."""
        return False

    def image(self, z: Vector) -> Vector:
        """The product of `point(z)`."""
        return _apply(self.working.T, z, self._game)

    def point(self, z: Vector) -> Vector:
        x = z[0] * self._residue if self._residue.size else np.zeros(self.dimension)
        add_mix(self._directions[: z.size], z * self._scales[: z.size], x)
        self.ledger.product(z.size * x.size, z.size)
        return x

    def take_gradient(
        self, y: Vector, inner: Vector, z: Vector, shift: Any = 0.0, others: Array | None = None
    ) -> Gradient:
        """Split y's product, plus `shift`. `inner` has that sum's inner products with the span.

        The rows of `others` go in the same call, and only widen the search.
        """
        if self.size == self.dimension:  # the span holds all of A, so the product is known
            known: Array = np.linalg.solve(self.metric, inner)
            return Gradient(
                self.point(z), known, self.length(known), 0.0, None,
                lambda: self.unit * self.point(known) - shift,
            )  # fmt: skip
        if others is None:
            return self.take(self.ask(y, across=True), inner, z, shift)
        answers = self.ask(np.vstack([y, others]), across=True)
        return self.take(answers[0], inner, z, shift, answers[1:])

    def take(
        self, product: Vector, inner: Vector, z: Vector, shift: Any = 0.0,
        others: Array | None = None,
    ) -> Gradient:  # fmt: skip
        g = product + shift if np.ndim(shift) or shift else product
        length = self.ledger.norm(g) / self.unit
        size = length or 1.0  # keeps v within float32's range
        step = (2 * inner - self.metric @ inner) / size
        v, c, x = g * (1 / (size * self.unit)), step, np.zeros(g.size)
        overlap = self._sweep(step, z, v, x)
        for _ in range(2):
            if norm(overlap) <= _MOST_OVERLAP * norm(v):
                break
            step = 2 * overlap - self.metric @ overlap
            c, overlap = c + step, self._sweep(step, np.zeros(z.size), v, x)
        new = self.ledger.norm(v)
        is_new = self.is_new(new, overlap) and self.size < self.capacity
        extend = partial(self._extend, v, new, overlap, others) if is_new else None
        return Gradient(x, size * c, length, length * new, extend, lambda: product)

    def _sweep(self, c: Vector, z: Vector, v: Vector, x: Vector) -> Vector:
        scales, V = self._scales[: self.size], self.directions
        sweep = partial(loops.sweep, self._residue, V, c * scales, z * scales, v, x)
        sums = in_slices(lambda cut: sweep(cut.start, cut.stop), v.size, V.nbytes // 32)
        self.ledger.product(3 * self.size * v.size, self.size * v.size)
        return np.asarray(scales * sum(sums[1:], sums[0]))

    def is_new(self, length: float, overlap: Vector) -> bool:
        return length > EXHAUSTED and norm(overlap) < 0.1 * length

    def _store(self, v: Vector, length: float, overlap: Vector) -> float:
        """Add a direction. Returns the factor from its stored form's product to `products`."""
        is_exact = self._directions.dtype == np.float64
        self._directions[self.size : self.size + 1] = v / length if is_exact else v
        self._scales[self.size] = scale = 1.0 if is_exact else 1 / length
        self.size, self.metric = self.size + 1, bordered(self.metric, overlap / length, 1.0)
        return scale / self.unit

    def _extend(self, v: Vector, length: float, overlap: Vector, others: Array | None) -> None:
        """Add a direction that `take` found, and the new parts of `others`, in one call."""
        k = self.size
        self._store(v, length, overlap)
        if others is not None:
            self._widen(others[: self.capacity - self.size])
        self._ask_from(k)

    def _ask_from(self, k: int) -> None:
        try:
            answers = self.ask(self._directions[k : self.size].astype(np.float64))
            products = self._products[k : self.size]
        except BaseException:
            self.size, self.metric = k, self.metric[:k, :k]
            raise
        factors = self._scales[k : self.size, None] / self.unit
        np.multiply(answers, factors, out=products)

    def _widen(self, others: Array) -> None:
        """These only widen the search, so the span's dtype finds them. Their metric is exact."""
        k, lengths, V = self.size, np.linalg.norm(others, axis=1), self.directions
        G = (others[lengths > 0] / lengths[lengths > 0, None]).astype(V.dtype)
        squares = np.square(self._scales[:k]).astype(V.dtype)
        for least in (LEAST_NEW**2, 0.25):  # the second pass finds almost nothing to take away
            G -= (G @ V.T * squares) @ V
            values, mixes = np.linalg.eigh((wide := G.astype(np.float64)) @ wide.T)
            G = (mixes[:, values > least] / np.sqrt(values[values > least])).T.astype(V.dtype) @ G
        del V  # so that the store can grow in place
        self.size += len(G)
        self._directions[k : self.size], self._scales[k : self.size] = G, 1.0
        border = self._inner_products(k)
        self.metric = np.block([[self.metric, border[:k]], [border.T]])
        self.ledger.product(4 * others.size * self.size, self.dimension)

    def _inner_products(self, k: int) -> Array:
        """Of every direction with those from the kth on."""
        border = np.zeros((self.size, self.size - k))
        for start in range(0, self.dimension, BLOCK):
            part = self.directions[:, start : start + BLOCK].astype(np.float64)
            part[0] += self._residue[start : start + BLOCK] if self._residue.size else 0.0
            border += part @ part[k:].T
        self.ledger.product(border.size * self.dimension, self.dimension)
        return np.asarray(border * np.outer(self._scales[: self.size], self._scales[k : self.size]))

    def _add_new_part(self, point: Vector, least: float) -> tuple[Vector, float] | None:
        """For a span in float64 that is orthonormal. Returns the point's coordinates in it."""
        rest, known, V = point, np.zeros(self.size), self.directions
        for again in range(2 if self.size else 0):  # once is not enough after cancellation
            along = self.ledger.apply(V, rest) if again else sparse_times(V, rest, self._game)
            rest, known = rest - self.ledger.apply(V.T, along), known + along
        if self.size == self.capacity or not (length := norm(rest)) > least * norm(point):
            return None
        del V  # so that the store can grow in place
        self._store(rest, length, np.zeros(self.size))
        return known, length

    def learn(self, points: Sequence[Vector]) -> None:
        """`add_directions`, and ask for their products in one call."""
        if count := len(self.add_directions(points)):
            self._ask_from(self.size - count)

    def add_directions(self, points: Sequence[Vector]) -> Array:
        """Make the span hold the first point, and the others if they are new enough.

        Returns the new directions, whose `products` the caller must fill in.
        """
        k = self.size
        for place, point in enumerate(points):
            self._add_new_part(point, LEAST_NEW if place else EXHAUSTED)
        return self.directions[k:].copy()

    def absorb(
        self, pairs: Sequence[tuple[Vector, Vector]], least: float = LEAST_NEW, fresh: bool = False
    ) -> None:
        """Take in queries whose answers are in hand, if they are new by this share.

        `fresh` answers leave out what the directions already in the span account for.
        """
        k, answers = self.size, list[Vector]()
        room = min(len(pairs), self.capacity - k)
        mixes = np.zeros((room, k + room))  # each new product, from the old ones and the answers
        for query, answer in pairs:
            if self.size < self.capacity and (found := self._add_new_part(query, least)):
                (known, length), j = found, len(answers)
                mixes[j, :k], mixes[j, k + j] = 0 if fresh else -known[:k], 1 / self.unit
                mixes[j] = (mixes[j] - known[k:] @ mixes[:j]) / length
                answers.append(answer)
        if count := len(answers):
            new = mixes[:count, k : k + count] @ np.array(answers)
            self._products[k : self.size] = (
                new if fresh else new + mixes[:count, :k] @ self._products[:k]
            )
            self.ledger.product(new.size * self.size, self.size)

    def recall(self, pairs: Sequence[tuple[Vector, Vector]]) -> None:
        """Take in the latest products of earlier runs, and leave room for new ones."""
        room = self.capacity if self.capacity == self.dimension else 3 * self.capacity // 4
        self.absorb(pairs[-room:])

    def clear(self) -> None:
        self.size, self.metric = 0, np.zeros((0, 0))

    def padded(self, z: Vector) -> Vector:
        """Coordinates from when the span was smaller."""
        return np.concatenate([z, np.zeros(self.size - z.size)])

    def restart(self, points: list[Vector], hessian: Array) -> list[Vector]:
        """A thick restart: keep these points, the latest moves and the Hessian's top eigenvectors.

        Returns the points in the new coordinates.
        """
        points, moves = ([self.padded(z) for z in some] for some in (points, self.moves))
        stiffest = np.linalg.eigh(hessian)[1][:, self.size - self.size // 4 :]
        root = np.linalg.cholesky(self.metric).T
        Q = np.linalg.qr(root @ np.column_stack([*points, *moves, stiffest]))[0]
        mixes, to_new = np.linalg.solve(root, Q).T, Q.T @ root
        first = self.point(mixes[0])
        self._mix(mixes)
        self.ledger.product(mixes.size * (self.width + self.dimension), self.size)
        self.ledger.factorisation(self.size)
        self._scales[:] = 1.0
        self._renew(first)
        self.size, self.metric = len(mixes), np.eye(len(mixes))
        self.moves = deque((to_new @ move for move in moves), self.moves.maxlen)
        return [to_new @ z for z in points]

    def _renew(self, first: Vector) -> None:
        """By a real product, so that float32's rounding cannot build up in the scores."""
        self.start(first)

    def _mix(self, mixes: Array) -> None:
        k = self.size
        V = self.directions
        for rows, weights in (V, mixes * self._scales[:k]), (self.products, mixes):
            for start in range(0, rows.shape[1], BLOCK):
                part = slice(start, start + BLOCK)
                block = weights @ rows[:k, part]
                if rows is V and self._residue.size:
                    block += np.outer(mixes[:, 0], self._residue[part])
                rows[: len(mixes), part] = block

    def add_moments(self, curvature: Curvature, rows: Array, weights: Vector) -> None:
        """For a `Curvature` whose rows are the products' columns."""
        W, gram = self.working, curvature.gram
        self.ledger.product(rows.size * gram.size, rows.size)
        if rows.size * gram.size <= _SMALL_UPDATE:
            loops.add_columns(W, rows, weights, curvature.group, gram, curvature.sums)
            return
        for cut in pieces(rows.size, len(W), PIECE // 4):
            part, weight = rows[cut], weights[cut]
            roots, block = np.sqrt(np.abs(weight)), W.take(part, axis=1).astype(float, copy=False)
            block *= roots  # in place, since this block sets the method's peak memory
            gram += (block if weight.min() > 0 else block * np.sign(weight)) @ block.T
            members = curvature.group[part] == np.arange(len(curvature.sums))[:, None]
            curvature.sums += (members * np.sign(weight) * roots) @ block.T

    def update(self, curvature: Curvature) -> None:
        """Tell a `Curvature` of the directions that have come since it last saw the span."""
        newest = self.products[len(curvature.gram) :]
        if len(newest):
            curvature.widen(newest, self.times_each(newest * curvature.weights))


def sparse_times(M: Array, y: Vector, game: Game) -> Vector:
    """M @ y, which skips y's zeros where that is quicker."""
    if M.size > _SMALL and 12 * (used := int(np.count_nonzero(y != 0))) <= y.size:
        game.ledger.product(len(M) * used, used)
        return loops.times_sparse(M, np.flatnonzero(y != 0), y)
    return _apply(M, y, game)


def _apply(M: Array, v: Vector, game: Game) -> Vector:
    return np.asarray(game.ledger.apply(M, v.astype(M.dtype, copy=False)), np.float64)


def as_block(rows: Array) -> Array | None:
    """As `Game.products` takes them."""
    return None if not len(rows) else rows[0] if len(rows) == 1 else rows.T


def block_width(game: Game, size: int, capacity: int) -> int:
    """How many vectors to send in a call, for a store of this size.

    Each takes a few passes over the store, which a declared cost of a call must outweigh.
    """
    traits = game.oracle.traits
    width = min(traits.block, capacity // 8) * game.problem.space.has_coordinates
    if width > 1 and traits.cost is not None and not (traits.is_remote or traits.workers):
        width = min(width, int(traits.cost / (max(size, 8) * sum(traits.shape))))
    return max(width, 1)
