"""SketchAndSolve: the chain from B^T B down to a small explicit core."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._types import Array, LinearMap, Matrix, Vector
from .._validation import require_choice
from ..ledger import Ledger
from ..oracles import MatvecOracle
from .cores import DenseCore
from .iterative import FlexibleCG, PrecondRichardson
from .operators import LeftProduct
from .protocol import LinearSolver
from .reductions import TransposeSolve

_POWER_STEPS = 4


def sketch_twice(S: Matrix, scale: Vector, AT: Matrix, ledger: Ledger) -> Array:
    """Lemma 5.16: S B T for B = diag(scale) A, from A @ T and with no further product."""
    left = sp.csc_array(S, copy=True)
    left.data = left.data * np.repeat(scale, np.diff(left.indptr))
    ledger.elementwise(left.size)
    ledger.product(AT.size * left.size // left.shape[1], left.shape[1])
    C = left @ AT
    return np.asarray(C.toarray() if sp.issparse(C) else C)


def _top_eigenvalue(C: Array, ledger: Ledger) -> float:
    """About |C|_2^2, by a few power steps from the longest row."""
    ledger.product(C.size, C.size)
    v, value = C[np.einsum("ij,ij->i", C, C).argmax()], 0.0
    for _ in range(_POWER_STEPS):
        if not (length := ledger.norm(v)):
            break
        v = ledger.apply(C.T, ledger.apply(C, ledger.multiply(1 / length, v)))
        value = ledger.norm(v)
    return value


class SketchAndSolve:
    """Lemma 5.13: solves in B^T B through products with B, given an embedding S and C = S B T.

    F^T F preconditions B^T B, for F = S B; F^T F reduces to F F^T; and C C^T preconditions that.
    `core` builds the solver for X^T X from X. `iteration` is "cg" or "richardson", and
    `as_proved` runs Richardson for the proofs' numbers of steps.
    """

    def __init__(
        self,
        B: MatvecOracle,
        S: Matrix,
        C: Array,
        *,
        core: Callable[[Array], LinearSolver] | None = None,
        iteration: str = "cg",
        as_proved: bool = False,
        ledger: Ledger | None = None,
    ) -> None:
        require_choice("iteration", iteration, ("cg", "richardson"))
        ledger = ledger or Ledger()
        F = LeftProduct(S, B, ledger)

        def iterate(apply: LinearMap, below: LinearSolver, stage: str) -> LinearSolver:
            if iteration == "cg" and not as_proved:
                return FlexibleCG(apply, below, ledger=ledger, stage=stage)
            return PrecondRichardson(apply, below, as_proved=as_proved, ledger=ledger, stage=stage)

        with ledger.stage("sketching"):
            # |F| is out of the products' reach, but T embeds F, so C tells it within a factor.
            size = _top_eigenvalue(C, ledger) * (4 if as_proved else 1)
        innermost = (core or partial(DenseCore, ledger=ledger))(C.T)
        inner = iterate(lambda w: F.matvec(F.rmatvec(w)), innermost, "inner")
        transposed = TransposeSolve(F, inner, size, ledger=ledger, stage="inner")
        self._outer = iterate(lambda v: B.rmatvec(B.matvec(v)), transposed, "outer")

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        return self._outer.solve(b, shift, tolerance)
