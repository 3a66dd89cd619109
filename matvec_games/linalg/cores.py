"""The two innermost solvers, for (C^T C + shift I) x = b with a small explicit C."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from .._compiled import dot, kernel, slice_steps
from .._types import Array, Vector
from ..ledger import Ledger, tree_depth
from .protocol import NotConverging, Residuals
from .triangular import cholesky_solve

_SAMPLE_PASSES = 5  # over the iterate: an inner product, three for the step, and one for the total


@dataclass
class DenseCore:
    """Lemma 5.9, by Cholesky's factorisation. A factor serves every shift near its own."""

    C: Array
    _: KW_ONLY
    ledger: Ledger = field(default_factory=Ledger)
    _gram: Array | None = field(default=None, init=False, repr=False)
    _factor: tuple[float, Array] | None = field(default=None, init=False, repr=False)

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        ledger, (rows, size) = self.ledger, self.C.shape
        with ledger.stage("core"):
            if self._gram is None:
                self._gram = self.C.T @ self.C
                ledger.product(rows * size * (size + 1) // 2, rows)
            if self._factor is None or abs(shift / self._factor[0] - 1) > tolerance:
                shifted = self._gram.copy()
                shifted.flat[:: size + 1] += shift
                ledger.elementwise(size)
                self._factor = shift, np.linalg.cholesky(shifted)
                ledger.factorisation(size)
            ledger.charge(size * (size + 1), 2 * tree_depth(size))
            return cholesky_solve(self._factor[1], b)


@kernel
def _steps(
    C: Array,
    weights: Vector,
    samples: Array,
    residual: Vector,
    shift: float,
    step: float,
    first: int,
    move: Vector,
    total: Vector,
) -> None:
    """Advance the move from the anchor, and add it to the total from sample `first` on."""
    shrink = 1 / (1 + step * shift)
    for t, i in enumerate(samples):
        row = C[i]
        slope, counted = weights[i] * dot(row, move), 1.0 if t >= first else 0.0
        for j in range(move.size):
            move[j] = (move[j] + step * (residual[j] - slope * row[j])) * shrink
            total[j] += counted * move[j]


@dataclass
class SVRGCore:
    """Lemma 5.10: stochastic variance-reduced gradient descent, with rows drawn by squared norm.

    With L = |C|_F^2 + shift, an epoch is `epoch` L / shift steps of size `step` / L, and the shift
    is kept exact. With `as_proved` it runs a fixed ceil(log2(1 / tolerance)) + 1 long epochs.
    `pause` is called between slices of an epoch, and may raise to end it.
    """

    C: Array
    rng: np.random.Generator
    _: KW_ONLY
    ledger: Ledger = field(default_factory=Ledger)
    step: float = 0.7
    epoch: float = 4.0
    as_proved: bool = False
    pause: Callable[[], None] | None = None

    def __post_init__(self) -> None:
        self.C = np.ascontiguousarray(self.C, dtype=np.float64)
        with self.ledger.stage("core"):
            self.ledger.product(self.C.size, self.C.shape[1])
            self.ledger.reduction(len(self.C), 2)
        squares = np.einsum("ij,ij->i", self.C, self.C)
        self._cumulative = np.cumsum(squares)
        self._weights = self._cumulative[-1] / np.where(squares > 0, squares, np.inf)

    def solve(self, b: Vector, shift: float, tolerance: float) -> Vector:
        ledger, C, frobenius = self.ledger, self.C, self._cumulative[-1]
        step, epoch = (0.1, 50.0) if self.as_proved else (self.step, self.epoch)
        length = math.ceil(epoch * (frobenius + shift) / shift)
        epochs = math.ceil(math.log2(1 / tolerance)) + 1
        x, residual = np.zeros(b.size), b
        residuals = Residuals(b, shift, tolerance, ledger)
        with ledger.stage("core"):
            while epochs > 0 if self.as_proved else not residuals.suffice(x, residual):
                if residuals.since_halved > 12:  # rounding; the caller measures for itself
                    raise NotConverging("core", x)
                move = self._epoch(residual, shift, step / (frobenius + shift), length)
                image = ledger.add(ledger.apply(C.T, ledger.apply(C, move)), shift, move)
                x, residual = ledger.add(x, 1, move), ledger.add(residual, -1, image)
                epochs -= 1
        return x

    def _epoch(self, residual: Vector, shift: float, step: float, length: int) -> Vector:
        """The mean move from the anchor over the second half of the samples."""
        move, total = np.zeros(residual.size), np.zeros(residual.size)
        most, half = slice_steps(residual.size), length // 2
        search = tree_depth(len(self.C))
        for done in range(0, length, most):
            count = min(most, length - done)
            samples = self._cumulative.searchsorted(self._cumulative[-1] * self.rng.random(count))
            _steps(self.C, self._weights, samples, residual, shift, step, half - done, move, total)
            self.ledger.charge(count * search, search)  # the samples are drawn side by side
            self.ledger.charge(_SAMPLE_PASSES * move.size * count, count * tree_depth(move.size))
            self.ledger.events["SVRG samples"] += count
            if self.pause:
                self.pause()
        return self.ledger.multiply(1 / (length - half), total)
