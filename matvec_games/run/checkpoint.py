"""The checkpoint file: a log of the oracle's answers, and of the best pair at intervals.

After the header come records, each a kind, a CRC-32 and little-endian float64 numbers:

    I  x, A @ x              recognises the matrix; always first
    F  hash of x, A @ x
    A  hash of y, A.T @ y
    P  upper, lower, x, y    the best pair; for a batch, one record for each member in turn

Answers are found by the hash of their query, so a run that strays from the last one gets those
that still fit and pays for the rest. A measured cost is kept as the answer to an x of NaN.
"""

import hashlib
import os

import numpy as np

from .._types import LinearMap, Vector
from ..game import Candidate
from ..oracles.log import Key, QueryLog
from ..oracles.records import RecordFile, as_bytes, as_numbers
from ..oracles.traits import Noise
from ..rounding import BFLOAT16_ROUNDING, NOISE_SAFETY

VERSION = 1
_HASH = 16


def _digest(query: Vector) -> bytes:
    return hashlib.sha256(as_bytes(query)).digest()[:_HASH]


class Checkpoint(QueryLog):
    """An entry is an answer's place in the file. None is read or written before `recognise`."""

    file: RecordFile

    def __init__(
        self, path: str | os.PathLike[str], shape: tuple[int, int], batch: int = 1
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        self.path, self._shape, self._batch, (n, d) = os.fspath(path), shape, batch, shape
        sizes = {b"I": 8 * (d + n), b"F": _HASH + 8 * n, b"A": _HASH + 8 * d, b"P": 8 * (2 + d + n)}
        super().__init__(RecordFile(self.path, "checkpoint", VERSION, shape, sizes))
        self.pair: Candidate | None = None
        self._places: dict[Key, int] = {}
        self._identity, self._is_recognised = b"", False

    def _load(self, file: RecordFile) -> None:
        if file.is_in_use:
            raise file.refusal("it is in use by another solve; wait for that one")
        parts = []
        for kind, body, end in file.records():
            if kind == b"I":
                self._identity = body
            elif kind == b"P":
                parts.append(as_numbers(body))
                if len(parts) < self._batch:  # a pair that a kill cut short is a torn tail
                    continue
                bounds, x, y = np.split(np.array(parts), [2, 2 + self._shape[1]], axis=1)
                self.pair, parts = Candidate(x.ravel(), bounds[0, 0], y.ravel(), bounds[0, 1]), []
            else:
                self._places[kind == b"A", body[:_HASH]] = end - len(body) + _HASH
            file.end = end

    def recognise(self, matvec: LinearMap, noise: Noise = 0.0) -> None:
        """Spend one product to tie the file to this matrix, or to refuse another's file."""
        d = self._shape[1]
        if not self._identity:
            x = np.random.default_rng([d, VERSION]).standard_normal(d)
            self.file.append(b"I", as_bytes(x, answer := matvec(x)))
        else:
            x, stored = np.split(as_numbers(self._identity), [d])
            answer = matvec(x)
            if noise == "auto":  # not measured yet, so take the error of a second product
                allowed = NOISE_SAFETY * np.abs(matvec(x) - answer).max()
                allowed += BFLOAT16_ROUNDING * np.abs(stored)
            else:
                allowed = 2 * noise * np.linalg.norm(x) * self._batch
            if not self._is_same_matrix(stored, answer, allowed):
                raise self.file.refusal("it belongs to another matrix; choose another path")
        self._identity, self._is_recognised, self._earlier = as_bytes(x, answer), True, self._places

    def _key(self, adjoint: bool, query: Vector) -> Key:
        return adjoint, _digest(query)

    def _answer(self, adjoint: bool, entry: int) -> Vector:
        return as_numbers(self.file.read(entry, 8 * self._shape[adjoint]))

    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if self._is_recognised:
            self.file.append(b"A" if adjoint else b"F", _digest(query) + as_bytes(answer))

    def forget(self) -> None:
        """Begin the file again, for the matrix as it is now."""
        super().forget()
        self.pair = None
        self.file.append(b"I", self._identity)

    def save_pair(self, pair: Candidate) -> None:
        assert pair.x is not None and pair.y is not None
        if self.pair is None or (pair.upper, pair.lower) != (self.pair.upper, self.pair.lower):
            bounds = np.array([pair.upper, pair.lower])
            for x, y in zip(
                np.split(pair.x, self._batch), np.split(pair.y, self._batch), strict=True
            ):
                self.file.append(b"P", as_bytes(bounds, x, y))
            self.pair = pair
