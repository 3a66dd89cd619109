"""With workers enough, how long do the theorems wait for a simulator, beside mirror prox?"""

import threading
import time
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg
from matvec_games.study.claims.families import staircases
from matvec_games.study.sweep import Sweep

from .measuring import BlackBox, costs
from .study import Row, Study

_WORKERS = 512  # more than the columns of the largest sketch


class Simulator(BlackBox):
    """Takes one vector a call, and measures the time for which any call was in flight."""

    def __init__(self, A: Any, latency: float) -> None:
        super().__init__(A)
        self._latency, self._lock = latency, threading.Lock()
        self._in_flight, self._since, self.wait = 0, 0.0, 0.0

    def _ask(self, side: int, vector: np.ndarray) -> np.ndarray:
        with self._lock:
            self._since = self._since if self._in_flight else time.perf_counter()
            self._in_flight += 1
        time.sleep(self._latency)
        with self._lock:
            answer = super()._ask(side, vector)
            self._in_flight -= 1
            self.wait += 0 if self._in_flight else time.perf_counter() - self._since
        return answer


def _waited(A: Any, eps: float, method: Any, latency: float) -> Row:
    simulator = Simulator(A, latency)
    result = mg.solve(mg.as_oracle(simulator, workers=_WORKERS), eps, method=method, row_norm=1)
    return costs(result) | {"sketch": result.sketch, "wait / latency": simulator.wait / latency}


def run(study: Study) -> Figure:
    ladder = staircases(*study.pick((2, 4, 16), (8, 32, 1024), (16, 128, 1024)), stored=True)
    methods = study.methods(["ball-fmm", "ball-svrg", "mirror-prox", "restarted-fista"])
    latency = study.pick(1e-4, 5e-3, 5e-3)
    for game, (A, eps) in list(enumerate(ladder))[::2]:
        for name, method in methods.items():
            study.measure(
                partial(_waited, A, eps, method, latency), method=name, game=game, eps=eps
            )
    return Sweep(study.rows).plot("wait / latency")
