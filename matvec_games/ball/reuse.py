"""Sample reuse (section 6): one T and one A @ T for the run, and a fresh S at each centre."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix, Vector
from ..game import SoftmaxPoint
from ..ledger import Ledger
from ..linalg import (
    DenseCore,
    LinearSolver,
    NotConverging,
    RankOneSolve,
    SketchAndSolve,
    SVRGCore,
    sketch_twice,
    sparse_embedding,
)
from ..linalg.operators import LeftProduct


class SampleReuse:
    """Builds the solver of Lemma 5.17 (`core="fmm"`) or 5.18 (`"svrg"`) at each centre.

    `A` needs `shape` and a `matmat` that takes a sparse block. A sketch whose iterations stop
    converging is drawn again, half as large again, and counted under "sketch redraws".
    """

    def __init__(
        self,
        A: Any,
        size: int,
        rng: np.random.Generator,
        *,
        core: str = "fmm",
        iteration: str = "cg",
        reuse: bool = True,
        noise: float = 0.0,
        per_column: int = 4,
        ledger: Ledger | None = None,
        note: Callable[[str], None] | None = None,
        pause: Callable[[], None] | None = None,
    ) -> None:
        self.A, self.size, self.rng, self.reuse, self.noise = A, size, rng, reuse, noise
        self.iteration, self.ledger = iteration, ledger or Ledger()
        self._embedding = partial(
            sparse_embedding, rng=rng, per_column=per_column, ledger=self.ledger
        )
        self._core: Callable[[Array], LinearSolver] = partial(DenseCore, ledger=self.ledger)
        if core == "svrg":
            self._core = partial(SVRGCore, rng=rng, ledger=self.ledger, pause=pause)
        self.AT: Matrix = None
        self._note, self._has_grown = note, False

    @property
    def price(self) -> int:
        """The products that the next chain would spend on A @ T."""
        return max(
            0, min(self.size, self.A.shape[1]) - (0 if self.AT is None else self.AT.shape[1])
        )

    def grow(self, size: int) -> None:
        """Ask for larger sketches. The columns of A @ T that have been paid for are kept."""
        self.size = max(self.size, size)
        self._has_grown = self.price > 0

    def _draw(self) -> None:
        ledger, d, old = self.ledger, self.A.shape[1], self.AT
        ledger.events["sketches T"] += old is None
        if self.size >= d and self._note:
            self._note(f"a sketch would not shrink d = {d}, so T is the identity")
        if old is None or self.size >= d:
            self.AT = self.A.matmat(self._embedding(self.size, d).T)
            return
        # Two embeddings side by side are one, if each is weighed by its share of the columns.
        parts = [old, self.A.matmat(self._embedding(self.price, d).T)]
        parts = [part * math.sqrt(part.shape[1] / self.size) for part in parts]
        if all(map(sp.issparse, parts)):
            self.AT = sp.hstack(parts, format="csr")
        else:
            self.AT = np.hstack([part.toarray() if sp.issparse(part) else part for part in parts])
        ledger.elementwise(self.AT.size)

    def __call__(self, centre: SoftmaxPoint) -> LinearSolver:
        if not self.reuse:
            self.AT = None
        return _CentreSolver(self, centre)

    def chain(self, centre: SoftmaxPoint) -> LinearSolver:
        """Draw S, and T if there is none, and assemble the paper's chain."""
        ledger, n = self.ledger, self.A.shape[0]
        with ledger.stage("sketching"):
            if self.AT is None or self._has_grown:
                self._draw()
                self._has_grown = False
            S = self._embedding(self.size, n)
            C = sketch_twice(S, centre.row_scale, self.AT, ledger)
        B = LeftProduct(centre.row_scale, centre.smoothing.A, ledger)
        solver: LinearSolver = SketchAndSolve(
            B, S, C, core=self._core, iteration=self.iteration, ledger=ledger
        )
        for u in centre.rank_one_terms:
            solver = RankOneSolve(u, solver, ledger=ledger, together=centre.smoothing.together)
        return solver

    def discard(self, stage: str) -> bool:
        """Give up the sketch that failed. False if both were exact, so that none is to blame."""
        if self.size >= max(self.A.shape):
            return False
        self.ledger.events["sketch redraws"] += 1
        self.size = math.ceil(1.5 * self.size)
        if stage == "inner" and self.AT.shape[1] < self.A.shape[1]:  # the outer loop tests only S
            self.AT = None
        return True


class _CentreSolver:
    def __init__(self, sketches: SampleReuse, centre: SoftmaxPoint) -> None:
        self._sketches, self._centre = sketches, centre
        self._chain: LinearSolver | None = None

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        sketches = self._sketches
        while True:
            self._chain = self._chain or sketches.chain(self._centre)
            try:
                x = self._chain.solve(b, shift, tolerance)
                break
            except NotConverging as failure:
                if not sketches.discard(failure.stage):
                    # Rounding is to blame, and this is still a descent direction.
                    return sketches.ledger.multiply(1 / shift, b)
                self._chain = None
        if sketches.noise:  # Lemma 6.1
            x = sketches.ledger.add(x, sketches.noise, sketches.rng.uniform(-1, 1, x.size))
        return x
