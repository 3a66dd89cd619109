"""The clock for time limits. It stands still while numba compiles or loads a kernel."""

import threading
import time
from typing import Any

from numba.core import event


class _Compiling(event.Listener):
    """Adds up the time in which some thread wants numba's compiler."""

    def __init__(self) -> None:
        self._lock, self._depth, self._since = threading.Lock(), 0, 0.0
        self.seconds = 0.0

    def on_start(self, _: Any) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.monotonic()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            if self._depth == 1:
                self.seconds += time.monotonic() - self._since
            self._depth = max(0, self._depth - 1)


_compiling = _Compiling()
event.register("numba:compiler_lock", _compiling)


def now() -> float:
    return time.perf_counter() - _compiling.seconds
