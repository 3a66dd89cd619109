"""The plan of `auto`. It asks what the costs and the oracle declare, and how the gap has fallen."""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from ..costs.sample_weights import SampleWeights
from ..game import Candidate, Game
from ..game.pace import Pace
from ..game.tolerance import ZERO_FLOOR
from .first_order.restarted_fista import RestartedFista
from .first_order.restarted_pdhg import RestartedPdhg
from .on_kernel import on_kernel
from .on_rows.augmented_lagrangian import augmented_lagrangian
from .on_rows.losses import least_losses
from .on_rows.tables import on_table
from .on_rows.widest_margin import widest_margin
from .paper.guard import USUAL_ALLOWANCE, can_guard, guarded
from .past_products.low_rank import LowRankProx
from .past_products.reading import USUAL_MEMORY, Reader, fits
from .past_products.subspace import Subspace
from .protocol import BaseMethod, has_round_player, on_simplices

_CHEAP = 200  # multiply-adds for each of n + d: below this a model's step outweighs its products
_BESIDE_PRODUCT, _CALL = 8, 50_000  # a first-order step's own multiply-adds: for each entry; fixed
_MODELS_LEAD = 60  # it needs several times fewer products, and its arithmetic runs faster
_FIRST_ORDER_PATIENCE = 1500  # products without halving the gap
_LOOK_EVERY = 15  # candidates
_QUICK_RANK, _BEARABLE_RANK = 400, 1000  # terms of a model
_SHRINKING, _BRISK = 0.85, 0.65  # of the last look's freedom and gap, for a fall
_INSTANT = 1e-100  # a proximal step that moves nothing
_FISTA_LOOKAHEAD = 0.15  # allows the longest steps that were stable on every game tried

_MOST = 1.5  # times min(n, d): half of a method's products are on the short side, and are not lost
_MOST_IF_SPREAD = 3  # first-order steps save little of a reading, and are slow on a dense copy
_SPARE = 2  # products beyond that, which with the checks and the certificate stay within 10
_FIRST_LOOK = 6  # calls before any trend is believed
_SMALL = 64  # calls; few games are solved in fewer, so reading out this little is not put off
# Convergence speeds up as the span fills, so a slow start says little. These are the shares of a
# reading after which the trend is believed: while no margin has been found, and in other problems.
_NO_MARGIN_YET, _UNKNOWN_END = 0.35, 0.7
_STILL_FALLING = 2.0  # over the later half of the calls: the bound is not settling on a margin
_DOUBT = 2.0  # the trend must promise this many readings


def plan(game: Game, memory: int) -> Iterator[Candidate]:
    traits = game.oracle.traits
    if traits.has_rows:
        return on_stored_rows(game, memory)
    if traits.has_entries and (game.problem.is_on_unit_ball or _has_sample_weights(game, "hinge")):
        return on_kernel(game, on_stored_rows)
    steps = _on_products(game, memory)
    if can_guard(game):
        steps = guarded(game, steps, USUAL_ALLOWANCE)
    # Cheap products are no dearer than those of a copy, unless the copy has a solver of its own.
    is_vain = _is_cheap(game) and game.problem.has_units and not _has_sample_weights(game)
    return _until_reading_pays(game, steps) if fits(game, memory) and not is_vain else steps


def _has_sample_weights(game: Game, family: str = "") -> bool:
    """The solvers on a kernel's entries take only the hinges, whose duals are quadratic."""
    cost = game.problem.plane_costs[0]
    return isinstance(cost, SampleWeights) and cost.loss.endswith(family)


def on_stored_rows(game: Game, memory: int = USUAL_MEMORY) -> Iterator[Candidate]:
    """The fewest seconds. Costs without a solver of their own use the engines on products."""
    if game.problem.is_on_unit_ball:
        return widest_margin(game)
    if on_simplices(game.problem):
        return on_table(game)
    if _has_sample_weights(game):
        return least_losses(game)
    if min(game.shape) <= 2000:
        return _with_finish(game, memory)
    return _on_products(game, memory)


def _with_finish(game: Game, memory: int) -> Iterator[Candidate]:
    game.state.goal.wider_radius = 1e4
    short, total = min(game.shape), game.ledger.total
    if (price := ((game.oracle.traits.cost or 0) + 5 * short**2) * short) > 1e7:
        until = total.work + price
        for candidate in _on_products(game, memory):
            yield candidate
            if total.work > until:
                break
        game.start_from_best()
    yield from augmented_lagrangian(game)


def _run(game: Game, method: BaseMethod) -> Iterator[Candidate]:
    game.announce(method.name)
    return method.iterate(game)


def _on_products(game: Game, memory: int) -> Iterator[Candidate]:
    """A model of past products; and first-order steps, for as long as those are the better buy."""
    problem = game.problem
    model = Subspace(memory=memory) if has_round_player(problem) else LowRankProx(memory)
    fista = RestartedFista(_FISTA_LOOKAHEAD if problem.is_on_unit_ball else 1.0)
    first_order = fista if fista.takes(problem) else RestartedPdhg()
    is_spread_out = False
    if first_order.takes(problem):
        if not _is_cheap(game):
            is_spread_out = yield from _while_model_pays(game, _run(game, model))
            if first_order is fista or not is_spread_out:  # PDHG is slow to smooth a rough start
                game.start_from_best()
        yield from _while_quick(game, _run(game, first_order), is_spread_out)
        game.start_from_best()
    yield from _run(game, model)


def _price(game: Game) -> float | None:
    """What a first-order method spends on a product, if seconds are what there is to save."""
    traits = game.oracle.traits
    if traits.cost is None or traits.is_remote or traits.noise or traits.block > 1:
        return None
    return traits.cost + _BESIDE_PRODUCT * sum(traits.shape) + _CALL


def _is_cheap(game: Game) -> bool:
    (n, d), cost = game.oracle.shape, game.oracle.traits.cost or 0
    return _price(game) is not None and cost <= _CHEAP * (n + d) and min(n, d) > _CHEAP


def _may_spread(game: Game) -> bool:
    return game.problem.has_units and not has_round_player(game.problem)


def _freedom(game: Game, candidate: Candidate) -> float:
    """In how many entries both players are free to move. A model needs about so many terms."""
    pairs = (game.x_cost, candidate.x), (game.y_cost, candidate.y)
    free = (cost.jacobian(z, _INSTANT).diagonal for cost, z in pairs if z is not None)
    return float(min(map(np.count_nonzero, free), default=0))


def _low_rank(game: Game) -> float:
    """A model that needs more terms is slow, or takes nearly as many products as reading out."""
    return min(_QUICK_RANK, max(min(game.shape) / 3, _SMALL))


def _while_model_pays(game: Game, steps: Iterator[Candidate]) -> Generator[Candidate, None, bool]:
    """Returns whether it ended because no model of low rank helps."""
    price, total, before = _price(game), game.ledger.total, math.inf
    may_spread, work, gap = _may_spread(game), total.work, math.inf
    for count, candidate in enumerate(steps, 1):
        yield candidate
        if count % _LOOK_EVERY:
            continue
        if may_spread:
            freedom, is_brisk = _freedom(game, candidate), game.gap < _BRISK * gap
            if freedom > max(_low_rank(game), _SHRINKING * before) and not is_brisk:
                return True
            before, gap = freedom, game.gap
        if price and total.work - work > _MODELS_LEAD * price * _LOOK_EVERY:
            break
        work = total.work
    return False


def _while_quick(
    game: Game, steps: Iterator[Candidate], is_spread_out: bool
) -> Iterator[Candidate]:
    total, price = game.ledger.total, _price(game)
    spent: Callable[[], float] = lambda: total.work / price if price else game.oracle.used  # noqa: E731
    pace = Pace(spent=spent())
    for count, candidate in enumerate(steps, 1):
        yield candidate
        pace.record(game.gap, spent())
        if count % _LOOK_EVERY:
            continue
        if is_spread_out and _freedom(game, candidate) < _SHRINKING * _low_rank(game):
            return
        if pace.idle > _FIRST_ORDER_PATIENCE and not (
            _may_spread(game) and _freedom(game, candidate) > _BEARABLE_RANK
        ):
            return


def _until_reading_pays(game: Game, steps: Iterator[Candidate]) -> Iterator[Candidate]:
    """Run a method, but read A out instead as soon as that is the cheaper way to the end."""
    oracle, reader, width = game.oracle, Reader(game), game.oracle.traits.block
    pace, side, first = Pace(), reader.unknown, None
    is_loath = _may_spread(game) and side > _BEARABLE_RANK
    most = (_MOST_IF_SPREAD if is_loath else _MOST) * reader.side + _SPARE + oracle.used - 1
    is_known = side < reader.side and side <= min(_SPARE, oracle.remaining)  # from earlier runs
    used, stride = oracle.used, 2 * width
    if side <= _SMALL:
        game.state.goal.wider_radius = 1e4

    with oracle.listening(reader.take_down):
        for candidate in () if is_known else steps:
            yield candidate
            if first is None:  # a resumed run may know the first products, yet must choose alike
                first = oracle.used - 1
            used, stride = oracle.used, max(stride, oracle.used - used)
            room = most - used - stride
            if reader.missing_at_most > room and room < reader.missing <= oracle.remaining:
                break
            pace.record(game.gap, (oracle.used - first) / width)
            if is_loath and game.gap >= abs(game.upper):  # there is no trend yet
                continue
            foreseen = min(_calls_left(game, pace, side / width) * width, oracle.remaining)
            if foreseen > side / 4 and reader.missing_at_least <= foreseen >= reader.missing:
                break
    del steps
    if reader.missing <= oracle.remaining:
        yield from reader.finish(on_stored_rows)


def _calls_left(game: Game, pace: Pace, reading: float) -> float:
    """0 while the trend cannot be trusted. `reading` is the calls that reading out takes."""
    calls = pace.spent
    if calls < min(_FIRST_LOOK, reading / 2):
        return 0.0
    if reading <= _SMALL:
        return pace.still_needed(game.target())
    if not game.problem.is_on_unit_ball:
        return pace.still_needed(game.target()) / _DOUBT if calls >= _UNKNOWN_END * reading else 0.0
    is_lost = game.upper >= 0 and pace.later_half()[1] > _STILL_FALLING
    if not is_lost or calls < _NO_MARGIN_YET * reading:
        return 0.0
    return pace.still_needed(max(game.tolerance.eps or 0.0, ZERO_FLOOR * game.scale))
