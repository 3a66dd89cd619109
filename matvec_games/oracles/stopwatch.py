"""The time that A's products take. Only under `cost="measure"` does it steer a run."""

import math

import numpy as np

from .log import QueryLog


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0
        self._quickest = [math.inf, math.inf]

    def add(self, adjoint: bool, seconds: float) -> None:
        self.seconds += seconds
        self._quickest[adjoint] = min(self._quickest[adjoint], seconds)

    def cost(
        self, shape: tuple[int, int], journal: QueryLog | None, least: float, most: float
    ) -> float | None:
        """The nanoseconds of a call, to two digits. Each side's quickest leaves out any warm-up.

        A journal keeps the figure, as the answer to a query of NaN, for the run that resumes.
        """
        query = np.full(shape[1], math.nan)
        if journal and (kept := journal.recall(False, query)) is not None:
            return float(kept[0])
        if not (times := [seconds for seconds in self._quickest if seconds < math.inf]):
            return None
        if (cost := max(float(f"{1e9 * sum(times) / len(times):.2g}"), least, 1.0)) >= most:
            return None
        if journal:
            journal.record(False, query, np.full(shape[0], cost))
        return cost
