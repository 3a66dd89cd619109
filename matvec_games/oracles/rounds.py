"""Calls in flight together. Each waits in a thread of its own, which ends with its round."""

import threading
from collections.abc import Callable, Sequence
from contextvars import copy_context

from .._types import Array

_NAME = "matvec-games call"


class Round:
    """`answers` has each call's answer, or None if it failed, whatever `run` raises."""

    def __init__(self, calls: Sequence[Callable[[], Array]]) -> None:
        self._calls = calls
        self.answers: list[Array | None] = [None] * len(calls)
        self._errors: list[BaseException | None] = [None] * len(calls)
        self._finished = [threading.Event() for _ in calls]
        self._start = threading.Event()
        self.is_sent = False
        """The calls are sent all or not at all, so that their count is exact."""

    def run(self) -> None:
        """Wait for every call, even after Ctrl-C; a second Ctrl-C abandons them.

        Of several errors, the first call's is raised, and not the earliest in time.
        """
        threads = [
            threading.Thread(None, copy_context().run, _NAME, (self._call, k), daemon=True)
            for k in range(len(self._calls))
        ]
        try:
            for thread in threads:
                thread.start()
            self.is_sent = True
            self._wait(threads)
        except BaseException:
            self._wait([thread for thread in threads if thread.ident is not None])
            raise
        if error := next((error for error in self._errors if error is not None), None):
            raise error

    def _wait(self, threads: list[threading.Thread]) -> None:
        self._start.set()
        for thread, finished in zip(threads, self._finished, strict=False):
            finished.wait()  # Ctrl-C inside `join` would mark a running thread as ended
            thread.join()

    def _call(self, k: int) -> None:
        self._start.wait()
        try:
            if self.is_sent:
                self.answers[k] = self._calls[k]()
        except BaseException as error:
            self._errors[k] = error
        finally:
            self._finished[k].set()
