"""Worker processes for the runs of a sweep."""

import os
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from .._validation import require_integer

T = TypeVar("T")

# A worker has as many threads as this process, since their number decides the last digit of a sum.
# These make idle threads sleep, where they would spin on the cores that other workers need.
_SLEEPING_THREADS = {"OPENBLAS_THREAD_TIMEOUT": "4", "OMP_WAIT_POLICY": "PASSIVE"}

_shared: ContextVar[Any] = ContextVar("pool", default=None)


class _Pool(NamedTuple):
    executor: Any
    jobs: int


def job_count(n_jobs: int | None) -> int:
    """As in scikit-learn: None is 1, and -1 is every core."""
    if n_jobs == -1:
        from joblib import cpu_count

        return int(cpu_count())
    require_integer("n_jobs", n_jobs, 1)
    return int(n_jobs or 1)


@contextmanager
def shared_pool(jobs: int) -> Iterator[Any]:
    """One pool for the sweeps inside, or None for one job. No process outlives it."""
    if jobs == 1 or _shared.get() is not None:
        yield None if jobs == 1 else _shared.get()
        return
    # Unlike the standard pool, it takes closures and a notebook's classes, and needs no main guard.
    from joblib.externals.loky import ProcessPoolExecutor
    from threadpoolctl import threadpool_info

    threads = {library["prefix"]: library["num_threads"] for library in threadpool_info()}
    environment = {name: os.environ.get(name, usual) for name, usual in _SLEEPING_THREADS.items()}
    pool = ProcessPoolExecutor(jobs, initializer=_start, initargs=(threads,), env=environment)
    token = _shared.set(_Pool(pool, jobs))
    try:
        yield _shared.get()
    finally:
        _shared.reset(token)
        pool.shutdown(kill_workers=True)


def _start(threads: dict[str, int]) -> None:
    from threadpoolctl import threadpool_limits

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threadpool_limits(threads)


def require_portable(name: str, value: Any) -> None:
    from joblib.externals.loky.backend.reduction import dumps

    try:
        dumps(value)
    except Exception as error:
        raise TypeError(
            f"{name} cannot be sent to another process ({error}); leave n_jobs at 1"
        ) from error


def as_finished(pool: Any, tasks: Mapping[int, Callable[[], T]]) -> Iterator[tuple[int, T]]:
    """Each task's key and answer. Its warnings and errors are raised here."""
    waiting = iter(tasks.items())
    running: dict[Any, int] = {}
    while True:
        # One for each worker: the pool prints a traceback if it is killed with a long queue.
        for key, task in islice(waiting, pool.jobs - len(running)):
            running[pool.executor.submit(_with_warnings, task)] = key
        if not running:
            return
        future = min(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__)
        answer, caught = future.result()
        yield running.pop(future), answer
        for warning in caught:
            warnings.warn(warning, stacklevel=2)


def _with_warnings(task: Callable[[], T]) -> tuple[T, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        return task(), [warning.message for warning in caught]
