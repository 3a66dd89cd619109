"""The two exact reductions of section 5, each from one linear system to a simpler one."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

from .._types import Vector
from ..ledger import Ledger
from ..oracles import MatvecOracle
from ..rounding import gamma_n
from .protocol import LinearSolver


@dataclass
class RankOneSolve:
    """Lemma 5.11: solves in G - u u^T, which must be semidefinite, given a solver for G.

    By default the inner accuracy comes from a tighter bound than the lemma's, and the solve for u
    is skipped where the tolerance allows. With `as_proved` there are always two solves, to
    tolerance / (9 kappa_u^2).
    """

    u: Vector
    inner: LinearSolver
    _: KW_ONLY
    ledger: Ledger = field(default_factory=Ledger)
    as_proved: bool = False
    together: Callable[..., list[Vector]] | None = None
    """Runs the two solves, which are independent, in place of `ledger.independently`."""

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        ledger, u = self.ledger, self.u
        weight = ledger.dot(u, u) / shift  # kappa_u - 1
        if self.as_proved:
            accuracy = tolerance / (9 * (1 + weight) ** 2)
        elif weight <= tolerance / 4:
            return self.inner.solve(b, shift, (tolerance - weight) / math.sqrt(1 + weight))
        else:
            accuracy = tolerance / (math.sqrt(1 + weight) + weight * (1 + tolerance))
        along = ledger.dot(u, b) / (weight * shift) if weight else 0.0
        is_parallel = ledger.norm(ledger.add(b, -along, u)) <= gamma_n(b.size) * ledger.norm(b)
        if is_parallel and not self.as_proved:
            z = self.inner.solve(u, shift, accuracy)
            y = ledger.multiply(along, z)
        else:
            y, z = (self.together or ledger.independently)(
                lambda: self.inner.solve(b, shift, accuracy),
                lambda: self.inner.solve(u, shift, accuracy),
            )
        remainder = max(1 - ledger.dot(u, z), 0.5 / (1 + weight))  # exactly, at least 1 / kappa_u
        return ledger.add(y, ledger.dot(u, y) / remainder, z)


@dataclass
class TransposeSolve:
    """Lemma 5.12: solves in F^T F, given a solver for F F^T, by Woodbury's identity.

    `norm_squared` is |F|_2^2, or a bound on it; it sets the inner accuracy.
    """

    F: MatvecOracle
    inner: LinearSolver
    norm_squared: float
    _: KW_ONLY
    ledger: Ledger = field(default_factory=Ledger)
    stage: str = "transpose"

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        ledger = self.ledger
        with ledger.stage(self.stage):
            if self.norm_squared > tolerance * shift:  # else 0 is inner answer enough
                accuracy = tolerance * shift / self.norm_squared
                z = self.inner.solve(self.F.matvec(b), shift, accuracy)
                b = ledger.add(b, -1, self.F.rmatvec(z))
            return ledger.multiply(1 / shift, b)
