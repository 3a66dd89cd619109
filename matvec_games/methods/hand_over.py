"""When `auto` changes its engine. Each rule passes a stage's steps on, and ends when it is time."""

import math
from collections.abc import Iterator

import numpy as np

from ..costs.base import FAR
from ..game import Candidate, Game
from ..game.pace import Pace
from ..game.tolerance import ZERO_FLOOR
from . import timing
from .past_products.reading import Reader
from .protocol import has_isotropic_cost

Steps = Iterator[Candidate]

_LOOK_EVERY = 15  # candidates
_TRIAL = 5  # products before the first prediction of time, which show their cost
_PATIENCE = 1500  # first-order products that do not halve the gap
_QUICK_RANK, _BEARABLE_RANK = 400, 1000  # terms of a model
_SHRINKING, _BRISK = 0.85, 0.65  # of the last look's rank and gap, for a fall

_MOST = 1.5  # times min(n, d): half of a method's products are on the short side, and are not lost
_SPARE = 2  # products beyond that, which with the checks and the certificate stay within 10
_FEW = 32  # calls; hardly any run needs fewer, so reading out this little is not put off
# Convergence speeds up as the span fills, so a slow start says little. These are the shares of a
# reading after which the trend is believed: while no margin has been found, and otherwise.
_NO_MARGIN_YET, _UNKNOWN_END = 0.35, 0.7
_DOUBT = 2.0  # the trend must promise this many readings
_MOMENT = 1e7  # a predicted time that nobody would notice


def _may_need_high_rank(game: Game) -> bool:
    return game.problem.is_unnormalised and not has_isotropic_cost(game.problem)


def _rank_needed(game: Game, candidate: Candidate) -> float:
    """In how many entries both players are free to move. A model needs about so many terms."""
    if not _may_need_high_rank(game):
        return 0.0
    pairs = (game.x_cost, candidate.x), (game.y_cost, candidate.y)
    free = (cost.jacobian(z, 1 / FAR).diagonal for cost, z in pairs if z is not None)
    return float(min(map(np.count_nonzero, free), default=0))


def _low_rank(game: Game) -> float:
    """A model that needs more terms is slow, or takes nearly as many products as reading out."""
    return min(_QUICK_RANK, max(min(game.shape) / 3, 2 * _FEW))


def until_first_order_pays(game: Game, steps: Steps) -> Steps:
    """No model of low rank fits, or first-order steps are predicted to take less time."""
    rank, gap, pace, oracle = math.inf, math.inf, Pace(), game.oracle
    first, work, products = oracle.multiplied, oracle.own_work, 0
    for count, candidate in enumerate(steps, 1):
        yield candidate
        pace.record(game.gap, spent := oracle.multiplied - first)
        if count % _LOOK_EVERY == 0:
            before, rank = rank, _rank_needed(game, candidate)
            growth = rank / max(before, _low_rank(game))  # a step grows dearer with it
            is_brisk = game.gap * max(growth, 1) < _BRISK * gap
            if rank > max(_low_rank(game), _SHRINKING * before) and not is_brisk:
                return
            gap = game.gap
        if spent < _TRIAL + 1.3 * products:
            continue
        game.settle_cost(least=timing.break_even(game))
        if timing.product(game) is not None:
            left = min(max(pace.still_needed(game.target()), 1), timing.USUAL + spent)
            each = (oracle.own_work - work) / (spent - products)
            if timing.first_order(game, timing.instead_of(left)) < timing.model(game, left, each):
                return
        work, products = oracle.own_work, spent


def until_model_pays(game: Game, steps: Steps) -> Steps:
    """The rank needed has become low, or the steps have become too slow."""
    first, was_high = game.oracle.multiplied, False
    pace = Pace()
    for count, candidate in enumerate(steps, 1):
        yield candidate
        pace.record(game.gap, game.oracle.multiplied - first)
        if count % _LOOK_EVERY:
            continue
        rank = _rank_needed(game, candidate)
        was_high |= rank > _low_rank(game)
        if was_high and rank < _SHRINKING * _low_rank(game):
            return
        if pace.idle > _PATIENCE and rank <= _BEARABLE_RANK:
            return


def until_it_ends(game: Game, steps: Steps) -> Steps:
    """For an engine that knows best when it is stuck."""
    return steps


def until_finish_pays(game: Game, steps: Steps) -> Steps:
    """The steps have taken as long as Newton's method will, so at most half the time is lost."""
    if (price := timing.finish(game)) < _MOMENT:
        return
    for count, candidate in enumerate(steps):
        if timing.spent(game, count) > price:
            return
        yield candidate


def until_reading_pays(game: Game, steps: Steps, reader: Reader) -> Steps:
    """Reading A out is the cheaper way to the end, or is needed to keep within `_MOST`."""
    oracle, side, width = game.oracle, reader.unknown, game.oracle.traits.block
    if side < reader.side and side <= min(_SPARE, oracle.remaining):  # earlier runs have read it
        return
    if side <= 2 * _FEW:
        game.aim_wide()
    # First-order steps save little of a reading, and are slow on a dense copy.
    is_large = _may_need_high_rank(game) and side > _BEARABLE_RANK
    most = (1 + is_large) * _MOST * reader.side + _SPARE + oracle.used - 1
    pace, first, used, stride = Pace(), None, oracle.used, 2 * width
    for candidate in steps:
        yield candidate
        if first is None:  # a resumed run may know the first products, yet must choose alike
            first = oracle.used - 1
        used, stride = oracle.used, max(stride, oracle.used - used)
        pace.record(game.gap, (used - first) / width)
        if _is_copy_slower(game, used - first):
            continue
        room = most - used - stride
        is_at_limit = reader.missing_at_most > room and room < reader.missing <= oracle.remaining
        # With workers only the wait counts, so a run that is about to end goes on.
        may_go_on = is_at_limit and oracle.traits.is_concurrent
        if is_at_limit and not (
            may_go_on and pace.still_needed(game.target()) * width < reader.missing
        ):
            return
        if is_large and game.gap >= abs(game.upper):  # there is no trend yet
            continue
        needed = min(_calls_needed(game, pace, reader) * width, oracle.remaining)
        if needed > side / 4 and reader.missing_at_least <= needed >= reader.missing:
            return


def _is_copy_slower(game: Game, used: int) -> bool:
    """Where seconds count, it pays once the steps have taken as long as a dense solve will."""
    if timing.product(game) is None:
        return False
    (n, d), taken = game.shape, timing.first_order(game, used)
    return min(n, d) > 2 * _FEW and taken < timing.finish(game, n * d)


def _calls_needed(game: Game, pace: Pace, reader: Reader) -> float:
    """0 while the trend cannot be trusted."""
    traits = game.oracle.traits
    reading, whole = reader.unknown / traits.block, reader.side / traits.block  # in calls
    # Remembered products shorten a run too, so what they leave to read must be less than few.
    if min(whole, 2 * reading) <= _FEW:
        # Workers leave their first rounds half empty, and `pace` counts only full ones.
        is_due = pace.spent >= min(_TRIAL + 1, reading / (4 if traits.is_concurrent else 2))
        return pace.still_needed(game.target()) if is_due else 0.0
    if not game.problem.is_on_unit_ball:
        is_due = pace.spent >= _UNKNOWN_END * reading
        return pace.still_needed(game.target()) / _DOUBT if is_due else 0.0
    # A bound that still halves in the later half of the calls is not settling on a margin.
    is_lost = game.upper >= 0 and (pace.later_half()[1] > 2 or whole <= 2 * _FEW)
    if not is_lost or pace.spent < _NO_MARGIN_YET * reading:
        return 0.0
    return pace.still_needed(max(game.tolerance.eps or 0.0, ZERO_FLOOR * game.scale))
