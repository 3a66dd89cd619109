"""A one-vector simulator that is safe in threads and can be pickled, and watches its callers."""

import os
import threading
import time
from pathlib import Path

import numpy as np


class Simulator:
    """`waits` counts the stretches in which some call was in flight.

    `hook(number, adjoint, vector)` runs inside each call.
    """

    def __init__(self, A, latency=0.0, hook=None):
        self._A, self._latency, self._hook, self.shape = A, latency, hook, A.shape
        self._lock = threading.Lock()
        self.count = self.in_flight = self.most = self.waits = 0

    def _call(self, adjoint, vector):
        assert vector.ndim == 1
        with self._lock:
            self.waits += not self.in_flight
            self.count, self.in_flight = (number := self.count + 1), self.in_flight + 1
            self.most = max(self.most, self.in_flight)
        try:
            if self._hook:
                self._hook(number, adjoint, vector)
            time.sleep(self._latency)
            return (self._A.T if adjoint else self._A) @ vector
        finally:
            with self._lock:
                self.in_flight -= 1

    def matvec(self, x):
        return self._call(False, x)

    def rmatvec(self, y):
        return self._call(True, y)


class Travelling:
    """Writes a line to a file for each arrival in a process, and for each product."""

    def __init__(self, A, log, fails=False):
        self.A, self.log, self.fails, self.shape = A, log, fails, A.shape

    def __setstate__(self, state):
        vars(self).update(state)
        self._write("arrival")

    def _write(self, event):
        with open(self.log, "a") as file:
            file.write(f"{event} {os.getpid()}\n")

    def events(self, kind):
        lines = (line.split() for line in Path(self.log).read_text().splitlines())
        return [int(pid) for event, pid in lines if event == kind]

    def matvec(self, x):
        self._write("product")
        return self.A @ x

    def rmatvec(self, y):
        self._write("product")
        if self.fails:
            raise np.linalg.LinAlgError("the mesh is singular")
        return self.A.T @ y
