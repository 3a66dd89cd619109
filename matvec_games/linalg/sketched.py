"""SketchAndSolve: the chain from B^T B down to a small explicit core."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from .._compiled import in_threads, kernel, threads_for
from .._types import Array, LinearMap, Matrix, Vector
from .._validation import require_choice
from ..ledger import Ledger
from ..oracles import MatvecOracle
from ..oracles.views import Lines, csr_lines
from .cores import DenseCore
from .iterative import FlexibleCG, PrecondRichardson
from .operators import LeftProduct
from .protocol import LinearSolver
from .reductions import TransposeSolve

_POWER_STEPS = 4


@kernel
def _add_rows(S: Lines, scale: Vector, AT: Lines, first: int, last: int, C: Array) -> None:
    """Add each scaled row of AT to those of C's rows `first` to `last` that S's column names."""
    for i in range(scale.size):
        start, end = np.uint64(AT.starts[i]), np.uint64(AT.starts[i + 1])
        for entry in range(np.uint64(S.starts[i]), np.uint64(S.starts[i + 1])):
            if first <= S.indices[entry] < last:
                row, weight = C[S.indices[entry]], S.data[entry] * scale[i]
                for k in range(start, end):
                    row[AT.indices[k]] += weight * AT.data[k]


def sketch_twice(S: Matrix, scale: Vector, AT: Matrix, ledger: Ledger) -> Array:
    """Lemma 5.16: S B T for B = diag(scale) A, from A @ T and with no further product."""
    S = sp.csc_array(S)
    terms = AT.size * S.size // S.shape[1]
    ledger.elementwise(S.size)
    ledger.product(terms, S.shape[1])
    if not sp.issparse(AT):
        scaled = S.data * np.repeat(scale, np.diff(S.indptr))
        return np.asanyarray(sp.csc_array((scaled, S.indices, S.indptr), S.shape) @ AT)
    # Each thread has rows of C to itself, so their number changes no digit.
    C, parts = np.zeros((S.shape[0], AT.shape[1])), threads_for(terms)
    cuts = [len(C) * part // parts for part in range(parts + 1)]
    columns, rows = csr_lines(S.T), csr_lines(sp.csr_array(AT))
    in_threads(lambda part: _add_rows(columns, scale, rows, cuts[part], cuts[part + 1], C), parts)
    return C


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
