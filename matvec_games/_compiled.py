"""How kernels are compiled and spread over threads.

numba's `parallel=True` is avoided: its OpenMP layer kills a forked child and its workqueue layer
aborts under concurrent threads. Kernels release the GIL and run on a pool of our own instead.
"""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np

from ._kernel_cache import KernelCache
from ._types import Array

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "no_cfunc_wrapper": True,  # no kernel is passed as a function pointer, and it takes time
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}
_ENTRIES_PER_THREAD = 150_000  # below this, waking a thread costs more than it saves
_TILE = 64
TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))  # of exp, in Horner's order
SLICE_WORK = 160_000_000
"""Multiply-adds after which a compiled loop returns, so that limits and Ctrl-C can act."""


def kernel(function: F, **options: Any) -> F:
    """Compile on first call, and keep the result on disk."""
    if numba.config.DISABLE_JIT:  # compiled arithmetic never warns, so this must not either
        return np.errstate(all="ignore")(function)
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def exact_kernel(function: F) -> F:
    """A kernel whose operations are done as they are written."""
    return kernel(function, fastmath=False)


def slice_steps(work_per_step: int) -> int:
    """The steps that a compiled loop may take before it returns, if its reads are scattered."""
    return max(1, SLICE_WORK // (8 * (work_per_step + 50)))


def threads_for(entries: int) -> int:
    """The threads worth using on so many entries; NUMBA_NUM_THREADS is the ceiling."""
    return max(1, min(numba.config.NUMBA_NUM_THREADS, entries // _ENTRIES_PER_THREAD))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, numba.config.NUMBA_NUM_THREADS - 1), "matvec-games")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_threads(task: Callable[[int], T], parts: int) -> list[T]:
    """Return [task(0), ..., task(parts - 1)], computed side by side."""
    if parts == 1:
        return [task(0)]
    try:
        others = [_pool().submit(task, part) for part in range(1, parts)]
    except RuntimeError:  # the interpreter is shutting down and starts no more threads
        return [task(part) for part in range(parts)]
    return [task(0), *(future.result() for future in others)]


def in_slices(task: Callable[[slice], T], count: int, entries: int) -> list[T]:
    """Share range(count) among the threads that are worth using on so many entries."""
    parts = max(1, min(threads_for(entries), count))
    return in_threads(lambda k: task(slice(count * k // parts, count * (k + 1) // parts)), parts)


class _SerialBlas:
    """Keeps BLAS on one thread while any caller runs it on several of ours."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller: Any = None

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._controller is None:
                from threadpoolctl import ThreadpoolController

                self._controller = ThreadpoolController().select(user_api="blas")
            if not self._users:
                self._limit = self._controller.limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas().held


def for_each(task: Callable[[T], object], items: Iterable[T], parts: int) -> None:
    """Run tasks that call BLAS on so many threads; with 0, on this one and with BLAS left alone.

    An error or Ctrl-C drops the tasks that have not begun.
    """
    queue = iter(list(items))

    def work(_: int) -> None:
        try:
            for item in queue:
                task(item)
        finally:
            deque(queue, maxlen=0)

    if not parts:
        work(0)
        return
    with serial_blas():  # for one part too: once woken, BLAS's threads spin beside the next tasks
        in_threads(work, parts)


def read_only(array: Array) -> Array:
    """A view that cannot be written to, which also spares numba a second specialisation."""
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def dot(a: Array, b: Array) -> float:
    """An inner product that does not wake BLAS's threads, which would spin beside ours."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def same(a: Array, b: Array) -> bool:
    """Whether two vectors of one length are equal. It returns at the first difference."""
    for i in range(a.size):  # noqa: SIM110
        if a[i] != b[i]:
            return False
    return True


@kernel
def norm(a: Array) -> float:
    return math.sqrt(dot(a, a))


@kernel
def add_rows(M: Array, rows: Array, weights: Array, out: Array, start: int) -> None:
    """out += weights @ M[rows], on the columns from `start`."""
    stop, whole = start + out.size, rows.size // 4 * 4
    for k in range(0, whole, 4):  # four rows at once spare three passes over `out`
        p, q = M[rows[k]][start:stop], M[rows[k + 1]][start:stop]
        r, s = M[rows[k + 2]][start:stop], M[rows[k + 3]][start:stop]
        a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(out.size):
            out[j] += a * p[j] + b * q[j] + c * r[j] + d * s[j]
    for k in range(whole, rows.size):
        p, a = M[rows[k]][start:stop], weights[k]
        for j in range(out.size):
            out[j] += a * p[j]


def add_mix(M: Array, weights: Array, out: Array) -> None:
    """out += weights @ M, which skips the zero weights and does not wake BLAS's threads."""
    used = np.flatnonzero(weights)
    add_rows(M, used, weights[used], out, 0)


@kernel
def exp_of_negative(x: float) -> float:
    """exp(x) for x <= 0, written so that a loop over it compiles to vector instructions.

    Anything below -600 counts as that, which keeps results and their products from being subnormal.
    """
    x = (x if x > -600.0 else -600.0) if x < 0 else 0.0
    power = np.floor(x * (1 / math.log(2)) + 0.5)
    rest, value = x - power * math.log(2), 0.0
    for term in TAYLOR:
        value = value * rest + term
    return value * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)  # type: ignore[return-value]


@kernel
def _transpose(matrix: Array, out: Array) -> None:
    for top in range(0, matrix.shape[0], _TILE):
        for left in range(0, matrix.shape[1], _TILE):
            for j in range(left, min(left + _TILE, matrix.shape[1])):
                for i in range(top, min(top + _TILE, matrix.shape[0])):
                    out[j, i] = matrix[i, j]


def by_rows(matrix: Array) -> Array:
    """A float64 copy in C order. numpy is several times slower where that means transposing."""
    if matrix.dtype != np.float64 or matrix.flags.c_contiguous or not matrix.flags.f_contiguous:
        return np.array(matrix, np.float64, order="C")
    _transpose(read_only(matrix.T), out := np.empty(matrix.shape))
    return out
