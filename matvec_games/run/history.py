"""The record of a run's progress."""

import time

from ..ledger import Ledger
from .certificate import Certificate
from .result import Progress

_FULL_HISTORY = 1000  # later entries are spaced by one part in this many


class History:
    def __init__(self, ledger: Ledger, certificate: Certificate, started: float) -> None:
        self._ledger, self._certificate, self._started = ledger, certificate, started
        self.entries: list[Progress] = []
        self._steps = self._recorded_at = 0

    def now(self) -> Progress:
        total, certificate = self._ledger.total, self._certificate
        upper, lower = certificate.upper, certificate.lower
        return Progress(
            float(lower.value) + 0.0,  # never -0
            float(upper.value),
            total.forward + total.adjoint,
            total.rounds,
            total.row_reads,
            total.column_reads,
            float(total.work),
            int(total.depth),
            time.perf_counter() - self._started,
            proved=certificate.is_proved,
            target=float(certificate.target),
        )

    def record(self) -> Progress:
        progress = self.now()
        self._steps += 1
        if self._steps - self._recorded_at > self._steps // _FULL_HISTORY:
            self.entries.append(progress)
            self._recorded_at = self._steps
        return progress
