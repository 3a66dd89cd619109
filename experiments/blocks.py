"""What do blocks save where a call waits 20 ms, on a Dask cluster, and on a network's Jacobian?"""

import importlib.util
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import matvec_games as mg

from .datasets import games
from .drawing import bars, panels
from .measuring import costs
from .study import Row, Study

WIDTH = 16
_MOST_ENTRIES = 12_000_000


def _remote(A: Any, latency: float) -> Any:
    def slow(M: Any, vectors: np.ndarray) -> np.ndarray:
        time.sleep(latency)
        return np.asarray(M @ vectors)

    return mg.as_oracle((partial(slow, A), partial(slow, A.T)), shape=A.shape, block=WIDTH)


def _tangent_features(samples: int) -> Iterator[tuple[str, Any]]:
    if importlib.util.find_spec("torch"):
        import torch

        rng = np.random.default_rng(0)
        X, W, v = (
            torch.tensor(rng.standard_normal(s) / 8) for s in ((samples, 64), (64, 256), 256)
        )
        signs = torch.tensor(rng.choice([-1.0, 1.0], samples))
        yield (
            "Jacobian, on a processor",
            mg.jacobian(lambda p: signs * (torch.tanh(8 * X @ p[0]) @ p[1]), [W, v]),
        )


def _solve(oracle: Any, block: int) -> Row:
    oracle = mg.as_oracle(oracle, block=block)
    mg.solve(oracle, max_matvecs=40)  # compiles
    return costs(mg.solve(oracle))


def run(study: Study) -> Figure:
    def measure(case: str, oracle: Any) -> None:
        for block in (1, WIDTH):
            study.measure(partial(_solve, oracle, block), case=case, setting=f"block={block}")

    mg.solve(mg.instances.planted_margin(50, 80, 0.1).A)  # compiles what follows a read-out
    for case, A in games(study):
        if A.size <= _MOST_ENTRIES:
            measure(f"{case}, 20 ms", _remote(A, study.pick(0, 0.02, 0.02)))
    for case, oracle in (
        _tangent_features(study.pick(0, 300, 1000)) if study.size != "smoke" else ()
    ):
        measure(case, oracle)
    if study.size != "smoke":
        A = mg.instances.planted_margin(study.pick(0, 2000, 10_000), 2000, 0.01).A
        with _cluster() as cluster, Client(cluster):
            measure("two Dask workers", mg.ShardedOracle(da.from_array(A, (len(A) // 2, -1))))
    figure, axes = panels(2, size=(5, 1.5 + 0.15 * len(study.rows)))
    bars(axes[0], study.rows, "case", "rounds", "calls", by="setting")
    bars(axes[1], study.rows, "case", "seconds", "seconds", by="setting")
    return figure


def _cluster() -> Any:
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
