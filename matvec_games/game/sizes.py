"""What a run has learnt about the lengths of the rows, and the units of the columns."""

import math
from functools import cached_property

import numpy as np

from .._compiled import dot, norm
from .._types import Array, Vector
from .centring import CentredProducts
from .columns import ColumnUnits, column_norms, units_by_products, units_of_rows
from .problem import Problem

_MEAN_OF_NORMAL = math.sqrt(2 / math.pi)  # of |g|, for a standard normal g
_NORM_PROBES, _NORM_ROWS = 5, 3  # the probes point out long rows, and that many are then read
_ENOUGH = 16  # products
_SCATTER = 8.0  # a few products may misjudge a line's norm by this factor


def positive(sizes: Vector) -> Vector:
    """An empty line counts as a typical one."""
    return np.where(sizes > 0, sizes, np.median(sizes[sizes > 0]) if sizes.any() else 1.0)


class Sizes:
    """These steer the methods. No bound rests on them."""

    def __init__(self, problem: Problem, products: CentredProducts) -> None:
        self._problem, self._oracle, self._products = problem, problem.oracle, products
        self._signs = products.signs
        self.rows = np.zeros(self._oracle.shape[0])
        """Each row's norm, or a rough guess at it."""
        self.centred_rows = self.rows
        self.scale = 0.0
        """The median row norm, after centring."""
        self._row_norm: float | None = None
        self._units: ColumnUnits | None = None
        self.known_columns: Vector | None = None
        """A black box's column norms, once it has been read out, or probed at random."""
        self._squares, self._gradients = np.zeros(problem.shape[1]), 0

    @property
    def needs_probe(self) -> bool:
        return self._oracle.traits.row_norms is None or self._signs is not None

    def measure(self, probe: Vector | None = None, answer: Vector | None = None) -> None:
        """Learn the size of the rows, from their norms or from the product of a random probe."""
        traits = self._oracle.traits
        sizes, centred = traits.row_norms, None
        if probe is not None and answer is not None:
            if traits.gram_signs is not None:  # the mean of the diagonal, roughly
                mean_square = abs(dot(traits.gram_signs * probe, answer)) / probe.size
                typical = math.sqrt(max(mean_square, norm(answer) / answer.size))
                sizes = np.full(answer.size, typical) if sizes is None else sizes
            else:
                sizes = np.abs(answer) / _MEAN_OF_NORMAL if sizes is None else sizes
                if self._signs is not None:
                    samples = self._signs * answer
                    centred = np.abs(samples - samples.mean()) / _MEAN_OF_NORMAL
        if sizes is None:
            return
        self.rows, sizes = sizes, sizes if centred is None else centred
        self.centred_rows, sizes = sizes, sizes[sizes > 0]
        if sizes.size:
            self.scale = float(np.partition(sizes, sizes.size // 2)[sizes.size // 2])

    def units(self, precision: float) -> ColumnUnits:
        """Measured on first use, by one pass over the rows or by a few products."""
        if self._units is None:
            oracle = self._oracle
            with oracle.ledger.stage("checks"):
                if oracle.traits.has_rows:
                    view = oracle.rows()
                    self._units = units_of_rows(view, self._signs)
                    oracle.report_reads(rows=oracle.shape[0])
                    oracle.ledger.product(view.matrix.size, oracle.shape[0])
                else:
                    with oracle.proving():
                        self._units = units_by_products(oracle, self._signs, precision)
        return self._units

    def see_gradient(self, y: Vector, gradient: Vector) -> None:
        """The first few of a method's adjoint products show the columns' units, for nothing."""
        if self._gradients < _ENOUGH and (length := norm(y)):
            self._gradients += 1
            self._squares += np.square(gradient / length)

    @cached_property
    def _stored_columns(self) -> Vector:
        matrix = self._oracle.rows().matrix
        self._oracle.report_reads(rows=matrix.shape[0])
        self._oracle.ledger.product(matrix.size, matrix.shape[0])
        return np.tile(positive(column_norms(matrix)), self._problem.batch)

    @property
    def column_guesses(self) -> Vector:
        """Each column's norm, or what the products so far suggest. It is never 0."""
        if self.known_columns is not None:
            return self.known_columns
        if self._oracle.traits.has_rows:
            return self._stored_columns
        if self._units is not None and self._problem.batch == 1:
            return positive(self._units.spread)
        return positive(np.sqrt(self._squares * (self._squares.size / (self._gradients or 1))))

    @property
    def columns(self) -> Vector:
        """The same, with guesses moved towards their median by as much as chance may move them."""
        norms = self.column_guesses
        if self.known_columns is not None or self._oracle.traits.has_rows:
            return norms
        return np.asarray(np.clip(np.median(norms), norms / _SCATTER, norms * _SCATTER))

    def row_norm(self, rng: np.random.Generator) -> float:
        """The known bound on the rows' norms, or an estimate from eight counted products."""
        if self._row_norm is None:
            known = self._oracle.traits.row_norm
            if known is None or self._signs is not None:
                with self._oracle.ledger.stage("setup"):
                    known = self._longest_row(rng)
            self._row_norm = known or 1.0
        return self._row_norm

    def _longest_row(self, rng: np.random.Generator) -> float:
        (n, d), ledger = self._oracle.shape, self._oracle.ledger
        suspects: Array = np.arange(n)
        if n > _NORM_ROWS:
            probes = self._products.matmat(rng.standard_normal((d, _NORM_PROBES)))
            suspects = np.argsort(np.linalg.norm(probes, axis=1))[-_NORM_ROWS:]
            ledger.reduction(probes.size)
        return max(ledger.norm(self._products.rmatvec(np.eye(1, n, i)[0])) for i in suspects)

    def correct_row_norm(self, bound: float) -> None:
        self._row_norm = bound
