"""Finds, with random vectors, a forward product that is the transpose of reverse mode's."""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...rounding import RESCALING
from ..conversion import as_numpy
from .linearisation import FLOAT32_EPS, Linearisation, Product

_PROBES = 3  # on each side, so nine pairs are compared
_WITHIN_ROUNDING = 5  # times its measure
_USUAL_ROUNDINGS = 50  # more than these in a product, and f hides a coarser dtype
_FORMULAS_DIFFER = (1e-8, 16 * FLOAT32_EPS)  # in float64 and below it; rescaling cannot show this


class Choice(NamedTuple):
    push: Product
    is_noisy: bool
    """Whether the products round by more than float32, or than their dtype, explains."""


class _Sample(NamedTuple):
    queries: Array
    answers: Array
    rounding: float
    """The usual length of an answer's error."""


def finite_answers(product: Product, rows: Array) -> Array:
    answers = np.asarray(as_numpy(product(rows)))
    if not np.isfinite(answers).all():
        raise FloatingPointError(
            "the derivative has NaN or infinity, as after an overflow or a square root of 0"
        )
    return answers


def describe(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def choose_push(linearisation: Linearisation) -> Choice:
    """The first way that passes y . (J x) = (J.T y) . x, or an error with the fault of each."""
    rng, eps = np.random.default_rng(0), linearisation.eps
    Y, X = (rng.standard_normal((_PROBES, size)) for size in linearisation.shape)
    usual = _USUAL_ROUNDINGS * min(eps, FLOAT32_EPS)
    try:
        pulled = _sample(linearisation.pull, Y)
        size = _length(pulled.answers)
        # A backward pass that clips would pass for one that rounds coarsely.
        if pulled.rounding > usual * size and not _is_linear(linearisation.pull, pulled):
            raise ArithmeticError("its backward pass is not linear, as when it clips gradients")
    except Exception as error:
        raise ValueError(f"f has no Jacobian in reverse mode: {describe(error)}") from error
    faults = []
    for name, prepare in linearisation.pushes():
        try:
            pushed = _sample(push := prepare(), X)
        except Exception as error:
            faults.append(f"{name} fails: {describe(error)}.")
            continue
        rounding = float(np.hypot(pushed.rounding, pulled.rounding))
        mismatch = _length(Y @ pushed.answers.T - pulled.answers @ X.T) / _PROBES**0.5
        if mismatch <= _WITHIN_ROUNDING * rounding + _FORMULAS_DIFFER[eps >= FLOAT32_EPS] * size:
            is_coarse = max(eps, linearisation.inner_eps()) > FLOAT32_EPS
            return Choice(push, is_coarse or rounding > usual * size)
        share = mismatch / max(size, _length(pushed.answers), mismatch)
        faults.append(f"{name} differs from reverse mode by {100 * share:.2g}%.")
    if suspects := linearisation.suspects():
        faults.append(f"These have derivatives of their own: {', '.join(suspects)}.")
    raise ValueError(
        f"J @ x cannot be computed for this f. {' '.join(faults)} Write the layer, custom "
        "derivative or hook at fault with plain operations, or keep what feeds it out of `at`"
    )


def _sample(product: Product, queries: Array) -> _Sample:
    answers = _one_by_one(product, queries, 1.0)
    return _Sample(queries, answers, _length(_one_by_one(product, queries, RESCALING) - answers))


def _is_linear(product: Product, sample: _Sample) -> bool:
    """A power of two rounds as 1 does, but strains anything else more than `RESCALING` does."""
    error = _one_by_one(product, sample.queries, -4.0) - sample.answers
    return _length(error) <= 1.5 * sample.rounding


def _one_by_one(product: Product, queries: Array, scale: float) -> Array:
    """A batch would take several times the memory."""
    answers = [finite_answers(product, scale * query[None]) for query in queries]
    return np.concatenate(answers, dtype=np.float64) / scale


def _length(rows: Array) -> float:
    """The root mean square of the rows' lengths."""
    return float(np.linalg.norm(rows)) / len(rows) ** 0.5
