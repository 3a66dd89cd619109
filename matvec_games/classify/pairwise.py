"""Fits a kernel model for each pair of classes: small pairs in one run, and the others in turn."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from .._types import Array, Vector
from .._validation import require_positive
from ..game.hidden_columns import always_separates
from ..game.tolerance import Tolerance
from ..ledger import Counts
from ..methods import Auto, resolve_method
from ..methods.on_kernel import most_held
from ..oracles.base import Oracle
from ..oracles.kernels.blocks import KernelBlocks
from ..run.bar import shared_bar
from ..run.result import Status
from ..solve import DEFAULT_RTOL, tolerance_from
from .fitting import BinaryFit, fit_largest_margin, with_own_checkpoint
from .kernel_settings import OracleFor
from .soft_margin import FittedPlanes, fit_planes
from .voting import Expansion, pairs_of

Fit = TypeVar("Fit", BinaryFit, FittedPlanes)

_MOST_SHARED = 4096  # samples in the kernel matrix that one run's pairs share
_UNEQUAL = 4  # pairs that differ in size by this factor would waste one run on padding


@dataclass(frozen=True)
class Pairwise(Generic[Fit]):
    fits: list[Fit]
    expansion: Expansion
    support: Array
    largest: float
    """The kernel's largest value, or 0 if that is not known."""


class _Pairs:
    def __init__(
        self,
        oracle_for: OracleFor,
        codes: Array,
        classes: int,
        kept: Array,
        options: dict[str, Any],
    ) -> None:
        self._oracle_for, self._codes, self._classes = oracle_for, codes, classes
        self._kept, self._options, self._largest = kept, options, 0.0
        self.all = list(pairs_of(codes, classes, kept))

    def oracle(self, rows: Array) -> Oracle:
        oracle = self._oracle_for(rows)
        self._largest = max(self._largest, (oracle.traits.row_norm or 0) ** 2)
        return oracle

    def options(self, pair: int) -> dict[str, Any]:
        return (
            self._options if self._classes == 2 else with_own_checkpoint(self._options, str(pair))
        )

    def batches(self) -> Iterator[tuple[Array, KernelBlocks, Array]]:
        """Small pairs that fit one kernel matrix: their numbers, oracle and padded rows."""
        method = resolve_method(self._options.get("method", "auto"))
        if self._classes == 2 or self._options.get("checkpoint") or not isinstance(method, Auto):
            return
        if self._options.get("loss") == "logistic":  # pairwise steps need a quadratic dual
            return
        rows = np.flatnonzero(self._kept)
        rows = rows[np.argsort(self._codes[rows], kind="stable")]  # so that blocks read few lines
        if not (everything := self.oracle(rows)).traits.has_entries:
            return
        entries, counts = everything.entries(), np.bincount(self._codes[rows])
        first, second = np.triu_indices(self._classes, 1)
        sizes, group, room = counts[first] + counts[second], np.zeros_like(counts), 0
        most = min(_MOST_SHARED, math.isqrt(entries.memory // 16))
        for k, count in enumerate(counts if rows.size > most else ()):  # any two groups fit
            group[k:], room = (k, most // 2 - count) if count > room else (group[k], room - count)
        if not (small := np.flatnonzero(sizes <= most_held(entries))).size:
            return
        scales = np.log(sizes[small].max() / sizes) // np.log(_UNEQUAL)
        keys = ((scales * self._classes + group[first]) * self._classes + group[second])[small]
        for key in np.unique(keys):
            if (batch := small[keys == key]).size == 1:
                continue
            padded = np.empty((batch.size, sizes[batch].max()), int)
            for target, pair in zip(padded, batch, strict=True):
                target[: sizes[pair]], target[sizes[pair] :] = (own := self.all[pair][0]), own[0]
            places = np.zeros(self._codes.size, int)
            places[padded] = 1
            used = rows[places[rows] > 0]
            places[used] = np.arange(used.size)
            whole = entries if used.size == rows.size else self.oracle(used).entries()
            yield batch, KernelBlocks(whole, places[padded]), padded

    def gathered(self, fits: list[Fit]) -> Pairwise[Fit]:
        coef = [(rows, fit.coef.ravel()) for (rows, _), fit in zip(self.all, fits, strict=True)]
        intercept = np.hstack([fit.intercept for fit in fits])
        expansion, support = Expansion.gathered(self._codes, self._classes, coef, intercept)
        return Pairwise(fits, expansion, support, self._largest)


def largest_margins(
    oracle_for: OracleFor, codes: Array, classes: int, **options: Any
) -> Pairwise[BinaryFit]:
    pairs, fits = _Pairs(oracle_for, codes, classes, np.ones(codes.size, bool), options), []
    with shared_bar(options.get("progress", False)):
        for pair, (rows, signs) in enumerate(pairs.all):
            fit = fit_largest_margin(oracle := pairs.oracle(rows), signs, **pairs.options(pair))
            is_too_narrow = fit.separable is False and always_separates(oracle, signs)
            fits.append(replace(fit, separable=None) if is_too_narrow else fit)
    return pairs.gathered(fits)


def soft_margins(
    oracle_for: OracleFor,
    codes: Array,
    classes: int,
    weights: Vector,
    starts: list[Vector] | None = None,
    **options: Any,
) -> Pairwise[FittedPlanes]:
    """`starts` holds a y for each pair, and the options are `fit_planes`'s."""
    pairs = _Pairs(oracle_for, codes, classes, weights > 0, options)
    fits: dict[int, FittedPlanes] = {}
    given = enumerate(zip(starts or (), pairs.all, strict=False))
    warm = {pair: y for pair, (y, (rows, _)) in given if y.size == rows.size}
    require_positive("time_limit", seconds := options.get("time_limit"))

    def alone(pair: int, **limits: Any) -> FittedPlanes:
        (rows, signs), own = pairs.all[pair], pairs.options(pair) | limits
        own |= {"warm_start": (None, warm[pair])} if pair in warm else {}
        return fit_planes(pairs.oracle(rows), signs[None], weights=weights[rows], **own)

    with shared_bar(options.get("progress", False)):
        for batch, oracle, padded in pairs.batches():
            signs, Y, is_real = np.ones(padded.shape), *np.zeros((2, *padded.shape))
            for k, pair in enumerate(batch):
                n = (own := pairs.all[pair][1]).size
                signs[k, :n], Y[k, :n], is_real[k, :n] = own, warm.get(pair, 0), 1
            shared: dict[str, Any] = options | {"time_limit": seconds and seconds * batch.size}
            shared |= {"warm_start": (None, Y)} if Y.any() else {}
            joint = fit_planes(oracle, signs, weights=weights[padded] * is_real, **shared)
            fits.update(_parted(joint, batch, is_real.sum(axis=1).astype(int), alone, options))
        return pairs.gathered([fits.get(pair) or alone(pair) for pair in range(len(pairs.all))])


def _parted(
    joint: FittedPlanes, batch: Array, sizes: Array, alone: Callable[..., FittedPlanes],
    options: dict[str, Any],
) -> Iterator[tuple[int, FittedPlanes]]:  # fmt: skip
    """Each pair's share of a run. One that it left open goes on alone, within its own limits."""
    run, uppers, lowers = joint.result, joint.objective, joint.objective_bound
    tolerance = tolerance_from(
        options.get("eps"), options.get("rtol"), Tolerance(None, DEFAULT_RTOL)
    )
    X, Y, used, nothing = joint.coef, run.y.reshape(batch.size, -1), joint.is_support, Counts()
    products, seconds = options.get("max_matvecs"), options.get("time_limit")
    products = products and products - run.counts.matvecs
    seconds = seconds and max(seconds - run.seconds / batch.size, 1e-9)
    for k, (pair, n) in enumerate(zip(batch.tolist(), sizes.tolist(), strict=True)):
        upper, lower, status = float(uppers[k]), float(lowers[k]), run.status
        if status == Status.stalled and upper - lower <= tolerance.at(lower):
            status = Status.solved
        if status == Status.stalled and (products is None or products >= 2):
            fit = alone(pair, max_matvecs=products, time_limit=seconds)
        else:
            result = replace(
                run, x=X[k, :n], y=Y[k, :n], lower=lower, upper=upper, counts=nothing, scores=None,
                gradient=None, status=Status.matvec_limit if status == Status.stalled else status,
            )  # fmt: skip
            one = slice(k, k + 1)
            fit = FittedPlanes(
                X[one, :n], joint.intercept[one], uppers[one], lowers[one], used[one, :n], result
            )
        if k == batch.size - 1:  # it carries what the run spent
            counts = fit.result.counts + _for_each(run.counts, batch.size)
            fit = replace(fit, result=replace(fit.result, counts=counts))
        yield pair, fit


def _for_each(counts: Counts, pairs: int) -> Counts:
    """A product with all blocks is one for each pair."""
    stages = {name: _for_each(stage, pairs) for name, stage in counts.stages.items()}
    return replace(
        counts, forward=pairs * counts.forward, adjoint=pairs * counts.adjoint, stages=stages
    )
