"""Products that are kept between solves, in the terms of the user's own matrix.

The file's records are a query and its answer: I and F for A @ x, and A for A.T @ y.
"""

import os
from contextlib import closing

import numpy as np

from .._compiled import norm
from .._types import Vector
from .log import OVERHEAD, Fingerprint, Key, Pair, QueryLog, fingerprint
from .records import RecordFile, as_bytes, as_numbers

VERSION = 1
_ROOM = 1 << 29  # bytes for each side
_SPARE = 1024  # products on a side, beyond twice as many as can be independent
_LEAST_NEW = 1e-8  # of a query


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


class MemoryLog(QueryLog):
    """One run's use of the memory of X, where A = diag(signs) @ X. It is mute until `recognise`.

    The first forward product is a random one, which tells whether X has changed.
    """

    repeats_a_run = False

    def __init__(self, memory: Memory, signs: Vector | None, is_symmetric: bool) -> None:
        super().__init__(memory.file() if memory.path else None)
        self._shape, self._signs, self._is_symmetric = memory.shape, signs, is_symmetric
        self._sides = [{}, {}] if memory.path else memory.sides
        self._is_recognised = False

    def _load(self, file: RecordFile) -> None:
        for kind, body, end in file.records():
            query, answer = np.split(as_numbers(body), [self._shape[kind != b"A"]])
            self._sides[kind == b"A"][fingerprint(query)], file.end = (query, answer), end

    def _signed(self, vector: Vector, is_on_rows: bool) -> Vector:
        """From A's terms to X's, or back."""
        return self._signs * vector if is_on_rows and self._signs is not None else vector

    def _side(self, adjoint: bool) -> bool:
        return adjoint and not self._is_symmetric

    def _key(self, adjoint: bool, query: Vector) -> Key:
        return self._side(adjoint), fingerprint(self._signed(query, adjoint))

    def _answer(self, adjoint: bool, entry: Pair) -> Vector:
        return self._signed(entry[1], not adjoint).copy()

    @property
    def test_query(self) -> Vector | None:
        return next(iter(self._sides[0].values()), (None, None))[0]

    def recognise(self, query: Vector, answer: Vector, noise: float) -> bool:
        """Take a real answer to `test_query`, or any if there is none. False if X has changed."""
        own = self._signed(answer, True)
        stored = self._sides[0].get(fingerprint(query), (query, own))[1]
        if not (is_same := self._is_same_matrix(stored, own, 2 * noise * norm(query))):
            self.forget()
        self._is_recognised = True
        for side, pairs in enumerate(self._sides):
            self._earlier |= {(bool(side), key): pair for key, pair in pairs.items()}
        self.record(False, query, answer)
        return is_same

    def pairs(self, adjoint: bool) -> list[Pair]:
        own = (pair for (side, _), pair in self._earlier.items() if side == self._side(adjoint))
        return [(self._signed(q, adjoint), self._signed(a, not adjoint)) for q, a in own]

    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        pair = self._signed(query, adjoint), self._signed(answer, not adjoint)
        side, key = self._sides[self._side(adjoint)], fingerprint(pair[0])
        if not self._is_recognised or key in side or not query.any():
            return
        side[key] = pair
        if self.file:
            self.file.append(_kind(self._side(adjoint), not self.file.end), as_bytes(*pair))
        room = _ROOM // (8 * sum(self._shape) + OVERHEAD)
        if len(side) > (most := max(2, min(room, 2 * query.size + _SPARE))):
            self._thin(side, 3 * most // 4)

    def _thin(self, side: dict[Fingerprint, Pair], count: int) -> None:
        """Keep the first product, then a basis if a whole one fits, and then the latest."""
        keys, pairs = zip(*side.items(), strict=True)
        basis = independent(list(pairs), _LEAST_NEW) if pairs[0][0].size < count else []
        for place in list(dict.fromkeys([0, *basis, *reversed(range(len(keys)))]))[count:]:
            side.pop(keys[place], None)
        if self.file:
            self.file.rewrite(
                (_kind(bool(adjoint), not place), as_bytes(*pair))
                for adjoint, kept in enumerate(self._sides)
                for place, pair in enumerate(kept.values())
            )

    def forget(self) -> None:
        super().forget()
        self._is_recognised = False
        for side in self._sides:
            side.clear()


def _kind(adjoint: bool, is_first: bool) -> bytes:
    return b"A" if adjoint else b"I" if is_first else b"F"
