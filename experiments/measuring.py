"""Counts, clocks and memory, taken from outside the package where that is possible."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import matvec_games as mg

from .study import Row

T = TypeVar("T")


class BlackBox:
    """Hides all of a matrix or operator but its products, and counts and times those."""

    def __init__(self, A: Any) -> None:
        self.shape, self.count, self.seconds = A.shape, 0, 0.0
        is_operator = hasattr(A, "rmatvec")
        self._products = (A.matvec, A.rmatvec) if is_operator else (A.dot, A.T.dot)

    def _ask(self, side: int, vector: np.ndarray) -> np.ndarray:
        start = time.perf_counter()
        answer = self._products[side](vector)
        self.count, self.seconds = self.count + 1, self.seconds + time.perf_counter() - start
        return answer

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return self._ask(0, x)

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        return self._ask(1, y)


def costs(result: mg.Result) -> Row:
    counters = ("matvecs", "rounds", "row_reads", "column_reads", "work", "depth")
    counts = {name: getattr(result.counts, name) for name in counters}
    return {"status": result.status.value, "gap": result.gap, **counts, "seconds": result.seconds}


def timed(call: Callable[[], T], patience: float = 1.0) -> tuple[T, float]:
    """The answer, and the best time of up to five calls within about `patience` seconds."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < patience:
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            answer = call()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most that the call's own allocations held at once, with pages never touched."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def megabytes(A: Any) -> float:
    return (A.data.nbytes + A.indices.nbytes if hasattr(A, "indices") else A.nbytes) / 1e6
