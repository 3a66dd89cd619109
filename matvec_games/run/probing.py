"""The products that open a run: they size up A, and start the adjoint test."""

from contextlib import nullcontext

import numpy as np

from .._types import Vector
from ..game.problem import Problem
from ..game.state import RunState
from ..oracles.memory import MemoryLog


def probe(problem: Problem, state: RunState) -> None:
    """Only a checkpoint may answer the probe, since it has passed a random product of its own."""
    oracle, audit, x = problem.oracle, problem.oracle.audit, None
    with oracle.ledger.stage("checks"):
        if audit or state.sizes.needs_probe:
            x, answer = state.probe()
            if audit:
                audit.set_probe(x, answer)
                oracle.settle_doubt()
        if audit and oracle.traits.noise:
            is_measured = oracle.traits.noise == "auto"
            with oracle.proving() if is_measured else nullcontext():
                audit.calibrate(oracle.matvec, oracle.rmatvec)
            oracle.settle_doubt()
            kind = "measured" if is_measured else "declared"
            state.report.note(f"the bounds are widened by a {kind} noise of {audit.noise:.2g}")
        _recognise(problem, state, x)


def _recognise(problem: Problem, state: RunState, probe: Vector | None) -> None:
    """Check the memory. It is free if the memory began with this run's seed."""
    oracle, d = problem.oracle, problem.oracle.shape[1]
    if not isinstance(memory := oracle.memory, MemoryLog):
        return
    if memory.file and memory.file.is_in_use:
        state.report.note(
            "another solve is using the memory's file, so this one adds nothing to it"
        )
    if (x := memory.test_query) is None:
        x = np.random.default_rng(d).standard_normal(d) if probe is None else probe
    with oracle.proving():
        known = oracle.recent_answer(False, x)
        answer = oracle.matvec(x) if known is None else known
    if not memory.recognise(x, answer.copy(), oracle.noise):
        state.report.note("A has changed, so its remembered products were forgotten")


def has_passed(problem: Problem) -> bool:
    """A black box is solved only once its answers have been tested against the random probe."""
    oracle = problem.oracle
    with oracle.released():
        oracle.settle_doubt()
    return oracle.audit is None or oracle.audit.is_ready
