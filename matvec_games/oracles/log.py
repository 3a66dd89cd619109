"""The log of answered queries behind checkpoints, remembered products and warm starts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from .._compiled import dot
from .._types import Vector
from ..rounding import REPEATED, REPEATED_IN_FLOAT32, fits_float32
from .records import RecordFile

WARM_START_SHARE = 8
"""One part in so many of a method's memory keeps its answers for a warm start."""
OVERHEAD = 400
"""Bytes that Python takes to hold one product, beside its numbers."""

Pair = tuple[Vector, Vector]
Fingerprint = tuple[float, int]
Key = tuple[bool, Fingerprint | bytes]
"""Whether the product is an adjoint one, and a digest of its query."""


@lru_cache(maxsize=2)
def _weights(size: int) -> Vector:
    return np.random.default_rng(size).random(size)


def fingerprint(query: Vector) -> Fingerprint:
    """Quicker than a hash. The first number sees the entries' order, and the second every bit."""
    return dot(_weights(query.size), query), int(query.view(np.uint64).sum())


class QueryLog(ABC):
    """Replays earlier runs' answers to the very same queries, and records this run's.

    A replayed answer may steer a method, but the meter never lets it into a proof. The kinds of log
    differ in what an entry holds, and in where it is kept.
    """

    repeats_a_run: ClassVar[bool] = True
    """Whether `auto` must see its answers as spent, so as to choose as the earlier run did."""

    def __init__(self, file: RecordFile | None = None) -> None:
        self.file = file
        self._earlier: dict[Key, Any] = {}
        self.is_suspect = False
        """Whether A has been seen to answer a little differently now."""

    @contextmanager
    def opened(self) -> Iterator[None]:
        if self.file is None:
            yield
            return
        with closing(self.file):
            self.file.open()
            self._load(self.file)
            yield

    def _load(self, file: RecordFile) -> None:
        raise NotImplementedError

    def _key(self, adjoint: bool, query: Vector) -> Key:
        return adjoint, fingerprint(query)

    def _answer(self, adjoint: bool, entry: Any) -> Vector:
        return np.array(entry)

    def recall(self, adjoint: bool, query: Vector) -> Vector | None:
        entry = self._earlier.get(self._key(adjoint, query)) if self._earlier else None
        return None if entry is None else self._answer(adjoint, entry)

    def pairs(self, adjoint: bool) -> list[Pair]:
        """Earlier queries with their answers, if this log keeps the queries."""
        return []

    @abstractmethod
    def record(self, adjoint: bool, query: Vector, answer: Vector) -> None: ...

    def _is_same_matrix(self, stored: Vector, answer: Vector, noise: Vector | float) -> bool:
        """From two answers to one random query."""
        share, sizes = REPEATED_IN_FLOAT32 if fits_float32(stored) else REPEATED, np.abs(stored)
        is_same = (np.abs(answer - stored) <= share * (sizes + np.median(sizes)) + noise).all()
        self.is_suspect = bool(is_same) and not (np.any(noise) or np.array_equal(stored, answer))
        return bool(is_same)

    def forget(self) -> None:
        """For when the earlier answers have turned out to be another matrix's."""
        self._earlier = {}
        if self.file:
            self.file.start_again()
