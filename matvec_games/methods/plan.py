"""The plan of `auto`. It asks what the costs and the oracle declare, and how the gap has fallen."""

from collections.abc import Iterator
from contextlib import suppress

from ..costs.sample_weights import SampleWeights
from ..game import Candidate, Game
from ..game.pace import Pace
from ..game.tolerance import ZERO_FLOOR
from .first_order.restarted_fista import RestartedFista
from .first_order.restarted_pdhg import RestartedPdhg
from .on_kernel import on_kernel
from .on_rows.losses import least_losses
from .on_rows.tables import on_table
from .on_rows.widest_margin import widest_margin
from .paper.guard import USUAL_ALLOWANCE, can_guard, guarded
from .past_products.low_rank import LowRankProx
from .past_products.reading import USUAL_MEMORY, Reader, fits
from .past_products.subspace import Subspace
from .protocol import BaseMethod, has_round_player, on_simplices

_CHEAP = 200  # multiply-adds for each of n + d: below this a model's step outweighs its products
_FIRST_ORDER_PATIENCE = 750  # candidates without halving the gap
_FISTA_LOOKAHEAD = 0.15  # allows the longest steps that were stable on every game tried

_MOST = 1.5  # times min(n, d): half of a method's products are on the short side, and are not lost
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
    return _until_reading_pays(game, steps) if fits(game, memory) else steps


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
    return least_losses(game) if _has_sample_weights(game) else _on_products(game, memory)


def _run(game: Game, method: BaseMethod) -> Iterator[Candidate]:
    game.announce(method.name)
    return method.iterate(game)


def _on_products(game: Game, memory: int) -> Iterator[Candidate]:
    """First-order steps while products are cheap and the gap falls; then a model of past products."""
    traits, (n, d), problem = game.oracle.traits, game.oracle.shape, game.problem
    fista = RestartedFista(_FISTA_LOOKAHEAD if problem.is_on_unit_ball else 1.0)
    first_order = fista if fista.takes(problem) else RestartedPdhg()
    is_cheap = traits.cost is not None and traits.cost <= _CHEAP * (n + d) and min(n, d) > _CHEAP
    is_cheap &= not (traits.is_remote or traits.noise) and traits.block == 1
    if is_cheap and first_order.takes(problem):
        pace = Pace()
        for candidate in _run(game, first_order):
            yield candidate
            if pace.record(game.upper - game.lower).idle > _FIRST_ORDER_PATIENCE:
                break
        game.start_from_best()
    if has_round_player(problem):
        yield from _run(game, Subspace(memory=memory))
        return
    game.announce(LowRankProx.name)
    yield from LowRankProx(memory).while_it_helps(game)
    game.start_from_best()
    yield from _run(game, first_order)


class _ReadNow(Exception):
    pass


def _until_reading_pays(game: Game, steps: Iterator[Candidate]) -> Iterator[Candidate]:
    """Run a method, but read A out instead as soon as that is the cheaper way to the end."""
    oracle, reader, width = game.oracle, Reader(game), game.oracle.traits.block
    first, pace, side = oracle.used, Pace(), reader.side
    most = _MOST * side + _SPARE + first - 1

    def admit(products: int) -> None:
        room = most - oracle.used - products
        if reader.missing_at_most > room and room < reader.missing <= oracle.remaining:
            raise _ReadNow

    with suppress(_ReadNow), oracle.listening(reader.take_down), oracle.asking_first(admit):
        for candidate in steps:
            yield candidate
            pace.record(game.upper - game.lower, (oracle.used - first) / width)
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
