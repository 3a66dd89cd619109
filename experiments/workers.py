"""How much less does a solve wait for a slow one-vector simulator, when calls overlap?"""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from statistics import geometric_mean
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .datasets import games
from .drawing import bars, panels
from .inverse_problems import problems
from .measuring import costs
from .study import Row, Study
from .zero_sum import tables

WORKERS = (1, 2, 16)
_MOST_ENTRIES = 12_000_000

Solve = Callable[[Any], mg.Result]


class Simulator:
    """Each call sleeps. `wait` is the time for which any was in flight, solver aside."""

    def __init__(self, A: Any, latency: float) -> None:
        self._A, self._latency, self._lock, self.shape = A, latency, threading.Lock(), A.shape
        self._in_flight, self._since, self.wait = 0, 0.0, 0.0

    def _call(self, M: Any, vector: np.ndarray) -> np.ndarray:
        with self._lock:
            self._since = self._since if self._in_flight else time.perf_counter()
            self._in_flight += 1
        time.sleep(self._latency)
        with self._lock:  # PyLops's operators are not all safe in threads
            self._in_flight -= 1
            self.wait += 0.0 if self._in_flight else time.perf_counter() - self._since
            return np.array(M @ vector)

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return self._call(self._A, x)

    def rmatvec(self, y: np.ndarray) -> np.ndarray:
        return self._call(self._A.T, y)


def _cases(study: Study) -> Iterator[tuple[str, Any, Solve]]:
    for case, A in games(study):
        if A.size <= _MOST_ENTRIES:
            yield case, A, mg.solve
    for case, (A, loss, penalty) in problems(study):
        yield case, A, partial(mg.minimize, loss=loss, penalty=penalty)
    for case, A in tables(study.pick(20, 500, 2000)):
        yield case, A, mg.solve_zero_sum


def _measure(A: Any, solve: Solve, workers: int, latency: float) -> Row:
    simulator = Simulator(A, latency)
    return costs(solve(mg.as_oracle(simulator, workers=workers))) | {"wait": simulator.wait}


def run(study: Study) -> Figure:
    leads: dict[int, list[float]] = {workers: [] for workers in WORKERS}
    for case, A, solve in _cases(study):
        for workers in WORKERS:
            measure = partial(_measure, A, solve, workers, study.pick(0, 0.02, 0.05))
            row = study.measure(measure, case=case, setting=f"workers={workers}")
            leads[workers].append(study.where(case=case)[0]["rounds"] / row["rounds"])
    for workers in WORKERS[1:]:
        mean, worst = geometric_mean(leads[workers]), min(leads[workers])
        print(f"{workers} workers: {mean:.2f} times fewer rounds, and {worst:.2f} at worst")
    figure, axes = panels(2, size=(5, 1.5 + 0.12 * len(study.rows)))
    bars(axes[0], study.rows, "case", "rounds", "rounds", by="setting")
    bars(axes[1], study.rows, "case", "wait", "seconds of waiting", by="setting")
    return figure
