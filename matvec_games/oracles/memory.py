"""Products that are kept between solves, in the terms of the user's own matrix.

The file's records are a query and its answer: I and F for A @ x, and A for A.T @ y.
"""

import os
from contextlib import closing
from functools import lru_cache

import numpy as np

from .._compiled import dot, norm
from .._types import Vector
from .records import RecordFile, agree, as_bytes, as_numbers

VERSION = 1
TRAIL_SHARE = 8
"""One part in so many of a method's memory keeps its answers for a warm start."""
OVERHEAD = 400
"""Bytes that Python takes to hold one product, beside its numbers."""
_ROOM = 1 << 29  # bytes for each side
_SPARE = 1024  # products on a side, beyond twice as many as can be independent
_LEAST_NEW = 1e-8  # of a query

Pair = tuple[Vector, Vector]
Fingerprint = tuple[float, int]


@lru_cache(maxsize=2)
def _weights(size: int) -> Vector:
    return np.random.default_rng(size).random(size)


def fingerprint(query: Vector) -> Fingerprint:
    """Quicker than a hash. The first number sees the entries' order, and the second every bit."""
    return dot(_weights(query.size), query), int(query.view(np.uint64).sum())


def independent(pairs: list[Pair], least: float) -> list[int]:
    """The places of queries that span the rest to within this share, the most distinct first."""
    from scipy.linalg import qr

    if not pairs:
        return []
    queries = np.array([query / (norm(query) or 1.0) for query, _ in pairs])
    queries[np.count_nonzero(queries, axis=1) == 1] *= 2  # single lines first: they mix no units
    R, order = qr(queries.T, overwrite_a=True, mode="r", pivoting=True, check_finite=False)
    return list(order[: np.count_nonzero(np.abs(R.diagonal()) > least)])


class Memory:
    """What `remember` attaches to an oracle. With a path, the products live in the file alone."""

    def __init__(self, shape: tuple[int, int], path: str | os.PathLike[str] | None = None) -> None:
        self.shape, self.path = shape, None if path is None else os.path.abspath(path)
        self.sides: list[dict[Fingerprint, Pair]] = [{}, {}]
        if self.path:  # a wrong path is refused at once
            with closing(self.file()) as file:
                file.open()
                next(file.records(), None)

    def file(self) -> RecordFile:
        sizes = dict.fromkeys((b"I", b"F", b"A"), 8 * sum(self.shape))
        return RecordFile(f"{self.path}", "memory", VERSION, self.shape, sizes)


class Recollection:
    """One run's use of the memory of X, where A = diag(signs) @ X. It is mute until `recognise`.

    The first forward product is a random one, which tells whether X has changed.
    """

    def __init__(self, memory: Memory, signs: Vector | None, is_symmetric: bool) -> None:
        self._memory, self._signs, self._is_symmetric = memory, signs, is_symmetric
        self._sides = [{}, {}] if memory.path else memory.sides
        self._earlier: list[dict[Fingerprint, Pair]] = []
        self.file = memory.file()
        self.is_suspect = False

    def open(self) -> None:
        if self._memory.path:
            self.file.open()
            for kind, body, end in self.file.records():
                self.file.end = end
                query, answer = np.split(as_numbers(body), [self._memory.shape[kind != b"A"]])
                self._sides[kind == b"A"][fingerprint(query)] = query, answer

    def close(self) -> None:
        self.file.close()

    def _signed(self, vector: Vector, is_on_rows: bool) -> Vector:
        """From A's terms to X's, or back."""
        return self._signs * vector if is_on_rows and self._signs is not None else vector

    def _side(self, adjoint: bool) -> bool:
        return adjoint and not self._is_symmetric

    @property
    def test_query(self) -> Vector | None:
        return next(iter(self._sides[0].values()), (None, None))[0]

    def recognise(self, query: Vector, answer: Vector, noise: float) -> bool:
        """Take a real answer to `test_query`, or any if there is none. False if X has changed."""
        own = self._signed(answer, True)
        stored = self._sides[0].get(fingerprint(query), (query, own))[1]
        if not (is_same := agree(stored, own, 2 * noise * norm(query))):
            self.forget()
        self.is_suspect = is_same and not (noise or np.array_equal(stored, own))
        self._earlier = [side.copy() for side in self._sides]
        self.record(False, query, answer)
        return is_same

    def pairs(self, adjoint: bool) -> list[Pair]:
        earlier = self._earlier[self._side(adjoint)].values() if self._earlier else ()
        return [(self._signed(q, adjoint), self._signed(a, not adjoint)) for q, a in earlier]

    def recall(self, adjoint: bool, query: Vector) -> Vector | None:
        side = self._earlier[self._side(adjoint)] if self._earlier else None
        pair = side.get(fingerprint(self._signed(query, adjoint))) if side else None
        return None if pair is None else self._signed(pair[1], not adjoint).copy()

    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        pair = self._signed(query, adjoint), self._signed(answer, not adjoint)
        side, key = self._sides[self._side(adjoint)], fingerprint(pair[0])
        if not self._earlier or key in side or not query.any():
            return
        side[key] = pair
        _write(self.file, self._side(adjoint), pair)
        room = _ROOM // (8 * sum(self._memory.shape) + OVERHEAD)
        if len(side) > (most := max(2, min(room, 2 * query.size + _SPARE))):
            self._thin(side, 3 * most // 4)

    def _thin(self, side: dict[Fingerprint, Pair], count: int) -> None:
        """Keep the first product, then a basis if a whole one fits, and then the latest."""
        keys, pairs = zip(*side.items(), strict=True)
        basis = independent(list(pairs), _LEAST_NEW) if pairs[0][0].size < count else []
        for place in list(dict.fromkeys([0, *basis, *reversed(range(len(keys)))]))[count:]:
            side.pop(keys[place], None)
        kept = [
            (adjoint, pair) for adjoint, side in enumerate(self._sides) for pair in side.values()
        ]
        self.file.rewrite(
            (b"A" if adjoint else b"F" if place else b"I", as_bytes(*pair))
            for place, (adjoint, pair) in enumerate(kept)
        )

    def forget(self) -> None:
        self._earlier = []
        self.file.start_again()
        for side in self._sides:
            side.clear()


def _write(file: RecordFile, adjoint: bool, pair: Pair) -> None:
    if file.is_writable:
        file.append(b"A" if adjoint else b"F" if file.end else b"I", as_bytes(*pair))
