"""Predicted times, by which `auto` chooses where seconds are what there is to save.

They come from shapes, counts and a product's cost, and never from the clock, so a run repeats. The
unit is one multiply-add of a sparse product, which takes about a nanosecond.
"""

from ..game import Game
from .protocol import has_jacobians

# Beside each product: a fixed time, and one for each of the n + d entries.
_FIRST_ORDER, _MODEL = (30_000, 4), (300_000, 30)
_DENSE_SPEED, _BLAS_SPEED = 3, 10  # multiply-adds in that unit: of a model; of a factorisation
_NEWTON_STEPS = 60  # in a typical finish
USUAL, _USUAL_WORK = 100, 130  # a typical model: its products; its work for each, and each entry
_MODELS_LEAD, _WARM_UP = 5, 20  # the lead in products is from 1 to 10 on games and fits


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


def instead_of(models_products: float) -> float:
    """The first-order products that would do the same, from a start without momentum."""
    return _MODELS_LEAD * models_products + _WARM_UP


def break_even(game: Game) -> float:
    """The cost of a product below which a typical model is slower than first-order steps."""
    steps, work = instead_of(USUAL), _USUAL_WORK * sum(game.shape) / _DENSE_SPEED
    own = USUAL * (_beside(game, _MODEL) + work) - steps * _beside(game, _FIRST_ORDER)
    return float(f"{own / (steps - USUAL):.2g}")  # as a report would print it


def first_order_wins(game: Game) -> bool:
    """Before any step. A first product is the slowest, so if that was quick, all will be."""
    game.settle_cost(most=break_even(game))
    return (cost := product(game)) is not None and cost < break_even(game)


def is_cheap(game: Game) -> bool:
    """Whether a product takes so little time that testing and keeping its answer would show."""
    cost = product(game)
    return cost is not None and cost < 10 * break_even(game)


def spent(game: Game, steps: int) -> float:
    return game.ledger.total.work / _DENSE_SPEED + steps * _beside(game, _MODEL)


def finish(game: Game, entries: float | None = None) -> float:
    """Of Newton's method on a stored matrix."""
    short, entries = min(game.shape), entries or game.oracle.traits.cost or 0.0
    factors = (entries * short + _NEWTON_STEPS * short**3 / 6) / _BLAS_SPEED
    differences = 0 if has_jacobians(game.problem) else short * _beside(game, _MODEL)
    return factors + _NEWTON_STEPS * (entries + differences)
