"""Tests y . (A x) = (A.T y) . x on products that have been paid for anyway."""

from typing import NamedTuple

import numpy as np

from .._compiled import dot, norm
from .._types import LinearMap, Vector
from ..rounding import FLOAT32_UNIT, NOISE_SAFETY, fits_float32
from .base import Oracle
from .blame import inexact, not_semidefinite, rescaling_error, wrong_adjoint
from .protocol import InconsistentOracleError
from .stored import SMALLEST

# Float32 arithmetic must pass, and cannot always be told from its answers. A mismatch between
# these two shares of the row norm is compared, once, with the operator's own rounding.
_NEVER_ROUNDING = 2e-5
_ALWAYS_ROUNDING = 3e-7
_BEYOND_FLOAT32 = 5e-5  # of a product; 16-bit floats round by more
_WITHIN_ROUNDING = 100  # times one measurement of it, which may be far below the usual
_WITHIN_NOISE = 6  # standard deviations
_FORGETTING = 0.9  # for each test; rounding falls as y settles on a few rows


class _Pair(NamedTuple):
    query: Vector
    answer: Vector


class _Doubt(NamedTuple):
    forward: _Pair
    adjoint: _Pair
    is_grave: bool
    """If so the run must end, and the only question is what to blame."""


def _bias(*pairs: _Pair) -> float:
    """In float32, equal terms round alike, so the relative error grows with their number."""
    queries = [query[query != 0] for query, answer in pairs if fits_float32(answer) and query.any()]
    ties = (np.unique(query, return_counts=True)[1].max() for query in queries)
    return FLOAT32_UNIT * float(sum(ties))


class Audit:
    """Holds a random forward product and the latest adjoint one, and tests others against them.

    It keeps the vectors that it is given, so they must not change afterwards.
    """

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self._traits = oracle, (traits := oracle.traits)
        self.noise = 0.0 if traits.noise == "auto" else float(traits.noise)
        """The bound on each product's error: declared, or measured by `calibrate`."""
        self.rounding = 0.0
        """The size of the error in A.T @ y for a y of unit length, as recent tests show it."""
        self._is_testing = traits.noise != "auto"
        self._is_calibrated = not traits.noise
        self._rounds_coarsely = False
        self._entry = 0.0  # about the largest row norm
        self._probe: _Pair | None = None
        self._witness: _Pair | None = None
        self._untested: list[_Pair] = []
        self._doubt: _Doubt | None = None

    @property
    def is_ready(self) -> bool:
        """Whether answers are being tested. No run is called solved before that."""
        return self._probe is not None and self._is_calibrated

    @property
    def knows_noise(self) -> bool:
        return self._traits.noise != "auto" or self._is_calibrated

    @property
    def has_doubt(self) -> bool:
        return self._doubt is not None

    def set_probe(self, x: Vector, answer: Vector) -> None:
        """Keep A @ x for an x of independent standard normal entries."""
        size = float(np.abs(answer).max())
        if 0 < size < SMALLEST:
            raise ValueError(f"A's entries are below {SMALLEST:g}; rescale the operator")
        self._probe, self._entry = _Pair(x, answer), max(self._entry, size)
        untested, self._untested = self._untested, []
        for pair in untested:
            self.adjoint(*pair)

    def calibrate(self, matvec: LinearMap, rmatvec: LinearMap) -> None:
        """For an inexact oracle: test the adjoint where a fault shows most, and measure the noise.

        The noise allowed grows with |y|_1, so the y that is tested is a single long row.
        """
        assert self._probe is not None
        x, Ax = self._probe
        y = np.eye(1, Ax.size, int(np.abs(Ax).argmax()))[0]
        row = rmatvec(y)
        along = row if row.any() else x
        image = matvec(along)
        if not self._is_testing:
            centre = np.full(Ax.size, 1 / Ax.size)
            across = rescaling_error(matvec, x, Ax)
            errors = (
                np.abs(across).max() / norm(x),
                np.abs(rescaling_error(matvec, along, image)).max() / norm(along),
                norm(rescaling_error(rmatvec, y, row)),
                norm(rescaling_error(rmatvec, centre, rmatvec(centre))),
            )
            self.noise, self._is_testing = NOISE_SAFETY * float(max(errors)), True
            mismatch = abs(dot(y, Ax) - dot(row, x))
            usual = _WITHIN_NOISE * (np.abs(across).max() + errors[2])
            if mismatch > usual + _NEVER_ROUNDING * self._entry:
                raise wrong_adjoint(self._oracle, dot(y, Ax), dot(row, x))
            self._witness = _Pair(y, row)
            self.forward(along, image)
        self._is_calibrated = True

    def forward(self, x: Vector, answer: Vector) -> None:
        length = norm(x)
        if length > 0 and self._is_testing:
            self._entry = max(self._entry, norm(answer) / length / answer.size**0.5)
            self._require_square(x, answer)
            if self._witness is not None:
                self._mismatch(_Pair(x, answer), self._witness, length)

    def adjoint(self, y: Vector, answer: Vector) -> None:
        length, pair = norm(y), _Pair(y, answer)
        if not (length > 0 and self._is_testing):
            return
        self._witness = pair
        self._entry = max(self._entry, norm(answer) / length / y.size**0.5)
        self._require_square(y, answer)
        if self._probe is None:
            self._untested.append(pair)
            return
        # Against a standard normal x, an error shows with its own length.
        error = self._mismatch(self._probe, pair, 1.0) / length
        if not self._traits.noise:
            self.rounding = max(_FORGETTING * self.rounding, error)
            if error > _ALWAYS_ROUNDING * self._entry and not self._rounds_coarsely:
                self._doubt = self._doubt or _Doubt(self._probe, pair, False)

    def _require_square(self, query: Vector, answer: Vector) -> None:
        if (signs := self._traits.gram_signs) is None:
            return
        square, length = dot(signs * query, answer), norm(query)
        allowed = _NEVER_ROUNDING * self._entry * length + self.noise * np.abs(query).sum()
        if square < -allowed * length:
            raise not_semidefinite(square / length**2)

    def _mismatch(self, forward: _Pair, adjoint: _Pair, length: float) -> float:
        (x, Ax), (y, ATy) = forward, adjoint
        mismatch, allowed = abs(dot(y, Ax) - dot(ATy, x)), _NEVER_ROUNDING * self._entry * length
        if mismatch > allowed * norm(y):
            allowed += 2 * self.noise * norm(x) + self._entry * length * _bias(forward, adjoint)
            if mismatch > allowed * float(np.abs(y).sum()):
                self._doubt = _Doubt(forward, adjoint, True)
        return mismatch

    def settle(self, matvec: LinearMap, rmatvec: LinearMap) -> None:
        """Repeat both products, rescaled. A mismatch that repeats is a wrong adjoint, not noise."""
        assert self._doubt is not None
        (x, Ax), (y, ATy), is_grave = self._doubt
        self._is_testing = False
        try:
            wobble = norm(y * (forward := rescaling_error(matvec, x, Ax))) + abs(dot(y, forward))
            wobble += norm(rescaling_error(rmatvec, y, ATy)) * min(1.0, norm(x))
        finally:
            self._is_testing = True
        self._doubt, self._rounds_coarsely = None, True
        left, right = dot(y, Ax), dot(ATy, x)
        is_coarse = not self._traits.noise and norm(forward) > _BEYOND_FLOAT32 * norm(Ax)
        if (is_grave or is_coarse) and abs(left - right) <= 2 * _WITHIN_NOISE * wobble:
            raise inexact(self._oracle, self.noise, left, right)
        in_float32 = any(fits_float32(v) for v in (Ax, ATy) if v.any())
        if is_grave or (abs(left - right) > _WITHIN_ROUNDING * wobble and not in_float32):
            raise wrong_adjoint(self._oracle, left, right)

    def require_no_grave_doubt(self) -> None:
        """For when the budget leaves no products to find the cause."""
        if self._doubt and self._doubt.is_grave:
            (x, Ax), (y, ATy), _ = self._doubt
            error = wrong_adjoint(self._oracle, dot(y, Ax), dot(ATy, x))
            raise InconsistentOracleError(f"{error}. If they are inexact, declare noise=")
