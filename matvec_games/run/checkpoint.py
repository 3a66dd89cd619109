"""The checkpoint file: a journal of the oracle's answers, and of the best pair at intervals.

After the header come records, each a kind, a CRC-32 and little-endian float64 numbers:

    I  x, A @ x              recognises the matrix; always first
    F  hash of x, A @ x
    A  hash of y, A.T @ y
    P  upper, lower, x, y    the best pair; with several planes, one record for each in turn

Answers are found by the hash of their query, so a run that strays from the last one gets those
that still fit and pays for the rest.
"""

import hashlib
import os

import numpy as np

from .._types import LinearMap, Vector
from ..game import Candidate
from ..oracles.records import RecordFile, agree, as_bytes, as_numbers
from ..oracles.traits import Noise

VERSION = 1
_HASH = 16
_NOISE_SAFETY, _ROUNDING_16 = 4, 2.0**-7


def _key(query: Vector) -> bytes:
    return hashlib.sha256(as_bytes(query)).digest()[:_HASH]


class Checkpoint(RecordFile):
    """No answer is read or written before `recognise`."""

    def __init__(
        self, path: str | os.PathLike[str], shape: tuple[int, int], planes: int = 1
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}")
        n, d = shape
        sizes = {b"I": 8 * (d + n), b"F": _HASH + 8 * n, b"A": _HASH + 8 * d, b"P": 8 * (2 + d + n)}
        super().__init__(os.fspath(path), "checkpoint", VERSION, shape, sizes)
        self.pair: Candidate | None = None
        self._answers: dict[tuple[bytes, bytes], int] = {}
        self._identity: Vector | None = None
        self._planes, self._fresh = planes, b""
        self.is_suspect = False

    def open(self, mode: int = 0o666) -> None:
        super().open(mode)
        if self.is_in_use:
            raise self.refusal("it is in use by another solve; wait for that one")
        parts = []
        for kind, body, end in self.records():
            if kind == b"I":
                self._identity = as_numbers(body)
            elif kind == b"P":
                parts.append(as_numbers(body))
                if len(parts) < self._planes:  # a pair that a kill cut short is a torn tail
                    continue
                bounds, x, y = np.split(np.array(parts), [2, 2 + self._shape[1]], axis=1)
                self.pair, parts = Candidate(x.ravel(), bounds[0, 0], y.ravel(), bounds[0, 1]), []
            else:
                self._answers[kind, body[:_HASH]] = end - len(body) + _HASH
            self.end = end

    def recognise(self, matvec: LinearMap, noise: Noise = 0.0) -> None:
        """Spend one product to tie the file to this matrix, or to refuse another's file."""
        d = self._shape[1]
        if self._identity is None:
            x = np.random.default_rng([d, VERSION]).standard_normal(d)
            self.append(b"I", as_bytes(x, answer := matvec(x)))
        else:
            x, stored = np.split(self._identity, [d])
            answer = matvec(x)
            if noise == "auto":  # not measured yet, so take the error of a second product
                allowed = _NOISE_SAFETY * np.abs(matvec(x) - answer).max()
                allowed += _ROUNDING_16 * np.abs(stored)
            else:
                allowed = 2 * noise * np.linalg.norm(x) * self._planes
            if not agree(stored, answer, allowed):
                raise self.refusal("it belongs to another matrix; choose another path")
            self.is_suspect = not (noise or np.array_equal(stored, answer))
        self._fresh = as_bytes(x, answer)

    def recall(self, adjoint: bool, query: Vector) -> Vector | None:
        kind = b"A" if adjoint else b"F"
        offset = self._answers.get((kind, _key(query))) if self._answers and self._fresh else None
        return None if offset is None else as_numbers(self.read(offset, self._sizes[kind] - _HASH))

    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None:
        if self._fresh:
            self.append(b"A" if adjoint else b"F", _key(query) + as_bytes(answer))

    def forget(self) -> None:
        """Begin the file again, for the matrix as it is now."""
        self._answers, self.pair = {}, None
        self.start_again()
        self.append(b"I", self._fresh)

    def save_pair(self, pair: Candidate) -> None:
        assert pair.x is not None and pair.y is not None
        if self.pair is None or (pair.upper, pair.lower) != (self.pair.upper, self.pair.lower):
            bounds = np.array([pair.upper, pair.lower])
            for x, y in zip(
                np.split(pair.x, self._planes), np.split(pair.y, self._planes), strict=True
            ):
                self.append(b"P", as_bytes(bounds, x, y))
            self.pair = pair
