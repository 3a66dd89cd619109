"""The plan of `auto`, as a table: when a stage applies, its engine, and when it hands over."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import NamedTuple

from ..game import Candidate, Game
from . import hand_over, timing
from .first_order.conjugate_gradients import conjugate_gradients, is_quadratic
from .first_order.restarted_fista import RestartedFista
from .first_order.restarted_pdhg import RestartedPdhg
from .on_kernel import on_kernel
from .on_rows.augmented_lagrangian import augmented_lagrangian
from .on_rows.losses import least_losses
from .on_rows.tables import on_table
from .on_rows.widest_margin import widest_margin
from .paper.guard import USUAL_ALLOWANCE, can_guard, guarded
from .past_products.gradient_span import gradient_span
from .past_products.low_rank import LowRankProx
from .past_products.reading import USUAL_MEMORY, Reader, fits
from .past_products.subspace import Subspace
from .protocol import BaseMethod, has_isotropic_cost, has_jacobians, on_simplices

Steps = Iterator[Candidate]

_MOST_FINISHED = 2000  # entries on A's short side, for Newton's method
_FISTA_LOOKAHEAD = 0.15  # allows the longest steps that were stable on every game tried


class Stage(NamedTuple):
    """Each starts from the best pair so far. One with no hand-over is the last."""

    applies: Callable[[Game], bool]
    engine: Callable[[Game, int], Steps]
    until: Callable[[Game, Steps], Steps] | None = None


def _is_stored(game: Game) -> bool:
    return game.oracle.traits.has_rows


def _is_kernel_margin(game: Game) -> bool:
    """The solvers on a kernel's entries take only the hinges, whose duals are quadratic."""
    problem = game.problem
    is_hinge = problem.is_soft_margin and problem.losses.loss.endswith("hinge")
    return game.oracle.traits.has_entries and (problem.is_on_unit_ball or is_hinge)


def _is_least_squares(game: Game) -> bool:
    """Only a model can use earlier runs' products, or fill a block."""
    offers_more = game.oracle.source.remembered or game.oracle.traits.block > 1
    return is_quadratic(game) and not (offers_more and _can_model(game))


def _needs_gradient_span(game: Game) -> bool:
    """It also leads where the curvature of the loss has no bound, as with counts."""
    loss = game.problem.without_terms.y_cost.dual
    return _can_step(game) and (_is_composite(game) or (loss.has_gradient and not loss.is_smooth))


def _is_composite(game: Game) -> bool:
    return bool(game.problem.terms) or not game.x_cost.has_conjugate


def _can_model(game: Game) -> bool:
    """Without Jacobians, each of a model's Newton steps would call a prox for each of its terms."""
    return (has_jacobians(game.problem) and not _is_composite(game)) or not _can_step(game)


def _can_step(game: Game) -> bool:
    return game.problem.space.has_coordinates


def _run(game: Game, method: BaseMethod) -> Steps:
    game.announce(method.name)
    return method.iterate(game)


def _model(game: Game, memory: int) -> Steps:
    is_isotropic = has_isotropic_cost(game.problem)
    return _run(game, Subspace(memory=memory) if is_isotropic else LowRankProx(memory))


def _first_order(game: Game, memory: int) -> Steps:
    method: BaseMethod = RestartedFista() if game.y_cost.dual.is_smooth else RestartedPdhg()
    if game.problem.is_on_unit_ball:
        method = RestartedFista(_FISTA_LOOKAHEAD)
    with game.oracle.sampling() if timing.is_cheap(game) else nullcontext():
        yield from _run(game, method)


_SPECIALISTS = (
    Stage(lambda g: _is_stored(g) and g.problem.is_on_unit_ball, lambda g, _: widest_margin(g)),
    Stage(lambda g: _is_stored(g) and on_simplices(g.problem), lambda g, _: on_table(g)),
    Stage(lambda g: _is_stored(g) and g.problem.is_soft_margin, lambda g, _: least_losses(g)),
    Stage(_is_kernel_margin, lambda g, _: on_kernel(g, plan)),
)
_ON_PRODUCTS = (
    Stage(_is_least_squares, lambda g, _: conjugate_gradients(g), hand_over.until_model_pays),
    Stage(_needs_gradient_span, gradient_span, hand_over.until_it_ends),
    Stage(lambda g: not _can_model(g), _first_order),
    Stage(
        lambda g: _can_step(g) and not timing.first_order_wins(g),
        _model,
        hand_over.until_first_order_pays,
    ),
    Stage(_can_step, _first_order, hand_over.until_model_pays),
    Stage(_can_model, _model),
)


def plan(game: Game, memory: int = USUAL_MEMORY) -> Steps:
    """A specialist; or else the stages on products, until an exact finish is the cheaper way."""
    if specialist := next((stage for stage in _SPECIALISTS if stage.applies(game)), None):
        yield from specialist.engine(game, memory)
        return
    steps = _through(_ON_PRODUCTS, game, memory)
    if can_guard(game):
        steps = guarded(game, steps, USUAL_ALLOWANCE)
    if _is_stored(game) and _can_finish(game, memory):
        if not game.problem.terms:  # their multipliers are slow to give more digits
            game.aim_wide()
        yield from hand_over.until_finish_pays(game, steps)
        del steps  # and the model that they hold
        game.start_from_best()
        yield from augmented_lagrangian(game)
    elif not _is_stored(game) and fits(game, memory):
        with (reader := Reader(game)).listening(plan):
            yield from hand_over.until_reading_pays(game, steps, reader)
        del steps
        if reader.missing <= game.oracle.remaining:
            if game.problem.is_unnormalised:  # the specialists are quicker from their own start
                game.start_from_best()
            yield from reader.finish(lambda copy: plan(copy, memory))
    else:
        yield from steps


def _can_finish(game: Game, memory: int) -> bool:
    return min(game.shape) <= _MOST_FINISHED and 8 * (game.oracle.traits.cost or 0) <= memory


def _through(stages: tuple[Stage, ...], game: Game, memory: int) -> Steps:
    for applies, engine, until in stages:
        if not applies(game):
            continue
        if until is None:
            yield from engine(game, memory)
            return
        yield from until(game, engine(game, memory))
        game.start_from_best()
