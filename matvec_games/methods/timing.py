"""Predicted times, by which `auto` chooses where seconds are what there is to save.

They come from shapes, counts and a product's cost, and never from the clock, so a run repeats. The
unit is one multiply-add of a sparse product, which takes about a nanosecond.
"""

import math

from ..game import Game
from .protocol import has_jacobians

# Beside each product: a fixed time, and one for each of the n + d entries.
_FIRST_ORDER, _MODEL = (40_000, 6), (300_000, 25)
_DENSE_SPEED, _BLAS_SPEED = 3, 10  # multiply-adds in that unit: of a model; of a factorisation
_NEWTON_STEPS = 60  # in a typical finish
_MODELS_PRODUCTS = 5  # times the root of a first-order method's; on games and fits, 3 to 8


def product(game: Game) -> float | None:
    """None where products are to be saved instead, as when their cost is not known."""
    traits = game.oracle.traits
    is_dearer = traits.is_remote or traits.noise or traits.block > 1
    return None if is_dearer else traits.cost


def _beside(game: Game, times: tuple[int, int]) -> float:
    return times[0] + times[1] * sum(game.shape)


def first_order(game: Game, products: float) -> float:
    return products * ((product(game) or 0.0) + _beside(game, _FIRST_ORDER))


def model(game: Game, products: float, work: float) -> float:
    """`work` is the model's own, for each product."""
    return products * ((product(game) or 0.0) + _beside(game, _MODEL) + work / _DENSE_SPEED)


def model_for(first_order_products: float) -> float:
    """The products that a model needs instead. The harder the problem, the more it saves."""
    return min(_MODELS_PRODUCTS * math.sqrt(first_order_products), first_order_products)


def first_order_for(models_products: float) -> float:
    return max((models_products / _MODELS_PRODUCTS) ** 2, models_products)


def spent(game: Game, steps: int) -> float:
    return game.ledger.total.work / _DENSE_SPEED + steps * _beside(game, _MODEL)


def finish(game: Game, entries: float | None = None) -> float:
    """Of Newton's method on a stored matrix."""
    short, entries = min(game.shape), entries or game.oracle.traits.cost or 0.0
    factors = (entries * short + _NEWTON_STEPS * short**3 / 6) / _BLAS_SPEED
    differences = 0 if has_jacobians(game.problem) else short * _beside(game, _MODEL)
    return factors + _NEWTON_STEPS * (entries + differences)
