"""SMO on the whole kernel matrix of a small soft margin, or on each of a batch of them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._arrays import MOST_COPIED, pieces
from ..._compiled import in_slices, kernel
from ..._types import Array
from ...game import Candidate, Game
from ...rounding import FEW_ROUNDINGS
from .dual import checked, dual_of, margin_shift, signs_of
from .pairs import read_row, smo

FEW_SAMPLES = 150  # so few are solved to the last digits
_FINEST = 1e-11  # of a score, which is 1 on the margin
_STEPS_PER_ROW = 300  # for at most FEW_SAMPLES rows


@kernel
def _solve_blocks(
    K: Array, members: Array, terms: Array, is_summed: bool, shift: float, V: Array,
    images: Array, steps: Array,
) -> None:  # fmt: skip
    """Improves each row of V, and sets its image."""
    room = np.empty(members.shape[1] ** 2)
    for block in range(len(members)):
        own, n = terms[block], members.shape[1]
        while n > 1 and own[0, n - 1] == own[1, n - 1]:  # padding, which cannot move
            n -= 1
        rows, ridges, gain, unit = members[block, :n], own[2, :n], own[3, :n], 1e-300
        for i in range(n):
            unit = max(unit, K[rows[i], rows[i]] + ridges[i])
        low, high, v = own[0, :n] * unit, own[1, :n] * unit, V[block, :n] * unit
        Q, descent = room[: n * n].reshape(n, n), gain.copy()
        source = K, rows, 1 / unit, np.zeros(n, np.bool_)
        for i in range(n):
            Q[i, i] = (K[rows[i], rows[i]] + ridges[i]) / unit
            if v[i]:
                read_row(Q, i, source)
                descent -= v[i] * Q[i]
        # Scores that are right to within the shift leave a gap of three such shifts at most.
        enough = _FINEST if n <= FEW_SAMPLES else max(shift, _FINEST)
        most, steps[block], aim = _STEPS_PER_ROW * min(n, FEW_SAMPLES), 0, 1.0
        for _ in range(2):  # a few samples aim beyond the margin only by the rounding found first
            beyond = min(shift, FEW_ROUNDINGS * np.abs(v).sum()) if n <= FEW_SAMPLES else shift
            before, aim, left = aim, 1.0 if ridges.any() else 1 + beyond, most - steps[block]
            descent += gain * (aim - before)
            steps[block] += smo(Q, descent, v, low, high, is_summed, n, 0.0, left, enough, source)
        for i in range(n):
            at_bound = own[0, i] if v[i] == low[i] else own[1, i]
            V[block, i] = v[i] / unit if low[i] < v[i] < high[i] else at_bound
            images[block, i] = aim * gain[i] - descent[i] - ridges[i] * V[block, i]


def at_once(game: Game) -> Iterator[Candidate]:
    if (members := game.oracle.traits.diagonal_blocks) is None:
        members = np.arange(game.shape[0], dtype=np.uint32)[None]
    dual, signs, (blocks, size) = dual_of(game), signs_of(game), members.shape
    terms = np.stack([part.reshape(blocks, -1) for part in (*dual[2:5], -signs)], axis=1)
    V, images = (dual.to_y * game.start_y).reshape(blocks, -1), np.zeros(members.shape)
    steps, entries = np.full(blocks, -1), game.oracle.entries()

    def solve(first: int, cut: slice) -> None:
        cut = slice(first + cut.start, first + cut.stop)
        _solve_blocks(
            K, members[cut], terms[cut], dual.is_summed, margin_shift(game), V[cut], images[cut],
            steps[cut],
        )  # fmt: skip

    def salvage() -> None:
        x, image = (V * (steps >= 0)[:, None]).ravel(), images.ravel()
        game.observe(game.candidate(x, signs * image, dual.to_y * x, -image))

    game.announce("working-sets")
    game.oracle.check_time()
    game.oracle.report_reads(rows=entries.shape[0])
    game.ledger.product(entries.shape[0] ** 2 * entries.entry_cost, entries.entry_cost)
    with entries.held_whole() as K:
        game.if_cut_short(salvage)
        for cut in pieces(blocks, size**2, MOST_COPIED):
            if cut.start:
                yield Candidate()
            count = cut.stop - cut.start
            in_slices(partial(solve, cut.start), count, count * size**2)
            game.ledger.reduction(size, 3 * int(steps[cut].sum()))
        claim = checked(game, dual.to_y * V.ravel())[0]
        game.if_cut_short(None)
        yield claim
