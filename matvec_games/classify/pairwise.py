"""Fits a kernel model, one pair of classes at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from .._types import Array, Vector
from ..oracles.base import Oracle
from .fitting import BinaryFit, fit_largest_margin, with_own_checkpoint
from .kernel_settings import OracleFor
from .soft_margin import FittedPlanes, fit_planes
from .voting import Expansion, pairs_of

Fit = TypeVar("Fit", BinaryFit, FittedPlanes)


@dataclass(frozen=True)
class Pairwise(Generic[Fit]):
    fits: list[Fit]
    expansion: Expansion
    support: Array
    largest: float
    """The kernel's largest value, or 0 if that is not known."""


def _each_pair(
    oracle_for: OracleFor,
    codes: Array,
    classes: int,
    kept: Array,
    options: dict[str, Any],
    fit: Callable[[int, Oracle, Array, Vector, dict[str, Any]], Fit],
) -> Pairwise[Fit]:
    fits, coefficients, largest = [], [], 0.0
    for pair, (rows, signs) in enumerate(pairs_of(codes, classes, kept)):
        oracle = oracle_for(rows)
        own = options if classes == 2 else with_own_checkpoint(options, str(pair))
        fits.append(fit(pair, oracle, rows, signs, own))
        coefficients.append((rows, fits[-1].coef.ravel()))
        largest = max(largest, (oracle.traits.row_norm or 0) ** 2)
    intercept = np.hstack([fit.intercept for fit in fits])
    return Pairwise(fits, *Expansion.gathered(codes, classes, coefficients, intercept), largest)


def largest_margins(
    oracle_for: OracleFor, codes: Array, classes: int, **options: Any
) -> Pairwise[BinaryFit]:
    def fit(
        pair: int, oracle: Oracle, rows: Array, signs: Vector, own: dict[str, Any]
    ) -> BinaryFit:
        return fit_largest_margin(oracle, signs, **own)

    return _each_pair(oracle_for, codes, classes, np.ones(codes.size, bool), options, fit)


def soft_margins(
    oracle_for: OracleFor,
    codes: Array,
    classes: int,
    weights: Vector,
    starts: list[Vector] | None = None,
    **options: Any,
) -> Pairwise[FittedPlanes]:
    """`starts` holds a y for each pair, and the options are `fit_planes`'s."""

    def fit(
        pair: int, oracle: Oracle, rows: Array, signs: Vector, own: dict[str, Any]
    ) -> FittedPlanes:
        if starts and pair < len(starts) and starts[pair].size == rows.size:
            own = own | {"warm_start": (None, starts[pair])}
        return fit_planes(oracle, signs[None], weights=weights[rows], **own)

    return _each_pair(oracle_for, codes, classes, weights > 0, options, fit)
