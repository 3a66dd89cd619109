"""What does a product cost on a Dask cluster, beside one process, and how many bytes travel?"""

import os
from functools import partial

import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import band, panels
from .measuring import timed
from .study import Row, Study

_COLUMNS, _PAIRS = 2000, 5
_WORKERS = min(os.cpu_count() or 1, 4)


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(card.bytes_sent for name, card in counters.items() if name.lower().startswith("lo"))


def _seconds(oracle: mg.MatvecOracle) -> float:
    x = np.random.default_rng(0).standard_normal(_COLUMNS)
    return (
        timed(lambda: [oracle.rmatvec(oracle.matvec(x)) for _ in range(_PAIRS)], 5)[1] / 2 / _PAIRS
    )


def _compare(n: int) -> Row:
    array = da.random.default_rng(0).random((n, _COLUMNS), chunks=(-(-n // _WORKERS), -1))
    alone = _seconds(mg.as_oracle(array.compute(scheduler="threads")))
    settings = {"n_workers": _WORKERS, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(**settings, dashboard_address=None) as cluster,
        Client(cluster),
        (oracle := mg.ShardedOracle(array)).in_use(),  # as during a solve
    ):
        sharded, before = _seconds(oracle), _loopback_bytes()
        for _ in range(_PAIRS):
            oracle.rmatvec(oracle.matvec(np.ones(_COLUMNS)))
        moved = (_loopback_bytes() - before) / 2 / _PAIRS
    row = {"one process": alone, "cluster": sharded, "ratio": sharded / alone}
    return row | {"bytes moved": moved, "the vectors' bytes": 8 * (n + _WORKERS * _COLUMNS)}


def run(study: Study) -> Figure:
    for size in study.pick([2], [20, 200], [20, 200, 700, 2000]):
        study.measure(partial(_compare, size * 10**6 // (8 * _COLUMNS)), MB=size, workers=_WORKERS)
    figure, axes = panels(2)
    lines = (("cluster", "one process"), ("bytes moved", "the vectors' bytes"))
    for ax, pair, unit in zip(axes, lines, ("seconds a product", "bytes a round"), strict=True):
        for name, dashes in zip(pair, ("-", ":"), strict=True):
            band(ax, study.rows, "MB", name, name, color="black", ls=dashes)
        ax.set(xlabel="size of the matrix, MB", ylabel=unit)
        ax.legend()
    return figure
