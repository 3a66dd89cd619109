"""The products that open a run: they size up A, and start the adjoint test."""

from ..game.problem import Problem
from ..game.state import RunState


def probe(problem: Problem, state: RunState) -> None:
    oracle, audit = problem.oracle, problem.oracle.audit
    if not (audit or state.sizes.needs_probe):
        return
    with oracle.ledger.stage("checks"):
        x, answer = state.probe()
        if audit:
            audit.set_probe(x, answer)
            oracle.settle_doubt()
            if oracle.traits.noise:
                audit.calibrate(oracle.matvec, oracle.rmatvec)
                oracle.settle_doubt()
                kind = "measured" if oracle.traits.noise == "auto" else "declared"
                state.report.note(f"the bounds are widened by a {kind} noise of {audit.noise:.2g}")


def has_passed(problem: Problem) -> bool:
    """A black box is solved only once its answers have been tested against the random probe."""
    oracle = problem.oracle
    with oracle.released():
        oracle.settle_doubt()
    return oracle.audit is None or oracle.audit.is_ready
