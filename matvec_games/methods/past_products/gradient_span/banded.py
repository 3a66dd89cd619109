"""The inner solver for long signals, on which dual ascent takes a step for each sample."""

import math

import numpy as np

from ...._compiled import dot, norm
from ...._types import Array
from ....game import Game
from ....rounding import gamma_n
from .inner import InnerSolver, Step
from .model import Model
from .multiplier import Multiplier

_WIDEST_BAND = 8
_MISFIT = 1e-5  # of a product: float32's rounding passes, and entries outside the band do not
_RELAXATION, _MOST_CHANGE = 1.7, 3.0


class BandedAdmm(InnerSolver):
    """ADMM with D.T D factored, which takes D's conditioning out as well as A's.

    Args:
        bands: Each term's D.T D, in LAPACK's lower band storage.
    """

    def __init__(
        self, game: Game, multipliers: list[Multiplier], own: Multiplier | None, bands: list[Array]
    ) -> None:
        super().__init__(game, multipliers, own)
        self._bands, self._penalty = bands, 0.0

    def _begin(self, model: Model) -> None:
        if not self._penalty:
            self._penalty = self._wanted = model.weight
            self._splits = [one.image(model.centre) for one in self._multipliers]
        self._factor(model)

    def _factor(self, model: Model) -> None:
        from scipy.linalg.lapack import dpbtrf, dpbtrs

        self._penalty, W = self._wanted, model.W
        pairs = zip(self._multipliers, self._bands, strict=True)
        band = sum((one.step(self._penalty) * band for one, band in pairs), 0 * self._bands[0])
        band[0] += model.weight + gamma_n(10 * len(band)) * band[0]  # so that no pivot is 0
        factor = dpbtrf(band, lower=1)[0]
        self._inverted = lambda right: dpbtrs(factor, right, lower=1)[0]
        self._solved = np.ascontiguousarray(self._inverted(W.T).T) if len(W) else W
        self._inverse = np.linalg.inv(model.S + self._solved @ W.T)
        self._game.ledger.product(W.size * (2 * len(band) + len(W)), W.shape[1])

    def _advance(self, model: Model, steps: range) -> None:
        if not 0.5 < self._wanted / self._penalty < 2:
            self._factor(model)
        multipliers, splits = self._multipliers, self._splits
        lengths = [one.step(self._penalty) for one in multipliers]
        right = model.weight * model.centre - model.gradient
        for _ in steps:
            self._game.oracle.check_time()
            parts = zip(multipliers, lengths, splits, strict=True)
            z = self._inverted(sum((one.pull(step * u - one.p) for one, step, u in parts), right))
            z -= (self._inverse @ model.moved(z)) @ self._solved
            for k, (one, step) in enumerate(zip(multipliers, lengths, strict=True)):
                image = splits[k] + _RELAXATION * (one.image(z) - splits[k])
                before = one.ahead[:] = one.p.copy()
                one.ascend(image, step, 0.0)
                splits[k] = image + (before - one.p) / step
        self._z = z
        self._game.ledger.product(len(steps) * z.size * (len(model.W) + 4 * _WIDEST_BAND), z.size)

    def _test(self, model: Model) -> Step:
        """It balances the two parts of the gap: Fenchel's, and the miss in stationarity."""
        step = self._measured(model, model.minimiser(self._pull()), self._z, self._penalty)
        fenchel = 0.0
        for one in self._multipliers:
            image = one.image(step.x)
            fenchel += one.merit(image) + one.cost.dual.nominal(one.p) - dot(one.p, image)
        if 0 < step.gap < math.inf:
            ratio = max(fenchel, 0.0) / max(step.gap - fenchel, 1e-9 * step.gap)
            self._wanted *= min(max(ratio**0.25, 1 / _MOST_CHANGE), _MOST_CHANGE)
        return step


def _band(one: Multiplier, size: int) -> Array | None:
    """D.T D, if it is banded. Entries that are far enough apart are then found by one product."""
    period, places = 2 * _WIDEST_BAND + 1, np.arange(size)
    middle = one.pull(one.image(1.0 * (places == size // 2)))
    if middle[np.abs(places - size // 2) > _WIDEST_BAND].any():
        return None
    combs = np.array([one.pull(one.image(1.0 * (places % period == k))) for k in range(period)])
    band, image = np.zeros((_WIDEST_BAND + 1, size)), np.zeros(size)
    probe = np.random.default_rng(0).standard_normal(size)
    for k in range(min(len(band), size)):
        band[k, : size - k] = diagonal = combs[places[: size - k] % period, places[k:]]
        image[k:] += diagonal * probe[: size - k]
        image[: size - k] += diagonal * probe[k:] * (k > 0)
    return band if norm(image - one.pull(one.image(probe))) <= _MISFIT * norm(image) else None


def narrow_bands(multipliers: list[Multiplier], size: int) -> list[Array] | None:
    """Each term's D.T D, if all are banded and factoring them gains something."""
    bands = []
    for one in multipliers:
        if (band := _band(one, size)) is None:
            return None
        bands.append(band)
    width = np.flatnonzero(np.any(bands, axis=(0, 2))).max(initial=0)
    return [band[: width + 1] for band in bands] if width else None
