"""Pairwise steps on the whole kernel matrix of a few samples, or on each of many such blocks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._compiled import in_threads, kernel, threads_for
from ..._types import Array
from ...game import Candidate, Game
from ...rounding import UNIT
from .cache import whole_matrix
from .dual import dual_of, margin_shift, signs_of
from .pairs import pair_steps, read_row, single_steps

FEW_SAMPLES = 150  # so few are solved to the last digits
_LAST_DIGITS = 1e-11  # of a score, which is 1 on the margin
_ROUNDING = 8 * UNIT  # of a score's terms
_STEPS_PER_ROW, _MOST_STEPS = 300, 45_000
_AT_ONCE = 1 << 23  # entries of the blocks that are solved between two looks at the limits


@kernel
def _solve_blocks(
    K: Array, members: Array, terms: Array, is_summed: bool, shift: float, V: Array,
    images: Array, steps: Array,
) -> None:  # fmt: skip
    """Improves each row of V, and sets its image. A block whose steps crawl is left at 0."""
    room = np.empty(members.shape[1] ** 2)
    for block in range(len(members)):
        own, n = terms[block], members.shape[1]
        while n > 1 and own[0, n - 1] == own[1, n - 1]:  # padding, which cannot move
            n -= 1
        rows, ridges, gain, unit = members[block, :n], own[2, :n], own[3, :n], 1e-300
        for i in range(n):
            unit = max(unit, K[rows[i], rows[i]] + ridges[i])
        low, high, v = own[0, :n] * unit, own[1, :n] * unit, V[block, :n] * unit
        Q, pull = room[: n * n].reshape(n, n), gain.copy()
        source = K, rows, 1 / unit, np.zeros(n, np.bool_)
        for i in range(n):
            Q[i, i] = (K[rows[i], rows[i]] + ridges[i]) / unit
            if v[i]:
                read_row(Q, i, source)
                pull -= v[i] * Q[i]
        # Scores that are right to within the shift leave a gap of three such shifts at most.
        enough = _LAST_DIGITS if n <= FEW_SAMPLES else max(shift, _LAST_DIGITS)
        most, steps[block], aim = min(_STEPS_PER_ROW * n, _MOST_STEPS), 0, 1.0
        for _ in range(
            2
        ):  # a few samples aim beyond the margin only by the rounding found at first
            beyond = min(shift, _ROUNDING * np.abs(v).sum()) if n <= FEW_SAMPLES else shift
            before, aim, left = aim, 1.0 if ridges.any() else 1 + beyond, most - steps[block]
            pull += gain * (aim - before)
            if is_summed:
                steps[block] += pair_steps(Q, pull, v, low, high, n, 0.0, left, enough, source)
            else:
                steps[block] += single_steps(Q, pull, v, low, high, 0.0, left, enough, source)
        V[block] = 0.0
        for i in range(n if steps[block] < most else 0):
            at_bound = own[0, i] if v[i] == low[i] else own[1, i]
            V[block, i] = v[i] / unit if low[i] < v[i] < high[i] else at_bound
            images[block, i] = aim * gain[i] - pull[i] - ridges[i] * V[block, i]


def at_once(game: Game) -> Iterator[Candidate]:
    """For a soft margin. It claims nothing if the steps crawl."""
    if game.y_cost.is_mixture:
        return
    if (members := game.oracle.traits.diagonal_blocks) is None:
        members = np.arange(game.shape[0], dtype=np.uint32)[None]
    dual, signs, (blocks, size) = dual_of(game), signs_of(game), members.shape
    terms = np.stack([part.reshape(blocks, -1) for part in (*dual[2:5], -signs)], axis=1)
    V, images = (dual.to_y * game.start_y).reshape(blocks, -1), np.zeros(members.shape)
    steps, parts = np.full(blocks, -1), min(threads_for(blocks * size**2), blocks)

    def solve(ends: Array, part: int) -> None:
        cut = slice(ends[part], ends[part + 1])
        _solve_blocks(
            whole.K, members[cut], terms[cut], dual.is_summed, margin_shift(game), V[cut],
            images[cut], steps[cut],
        )  # fmt: skip

    def salvage() -> None:
        x, image = (V * (steps >= 0)[:, None]).ravel(), images.ravel()
        game.observe(game.candidate(x, signs * image, dual.to_y * x, -image))

    with whole_matrix(game.oracle) as whole:
        game.state.salvage, count = salvage, max(_AT_ONCE // size**2, parts)
        for start in range(0, blocks, count):
            if start:
                yield Candidate()
            cuts = np.linspace(start, min(start + count, blocks), parts + 1).astype(int)
            in_threads(partial(solve, cuts), parts)
            game.ledger.reduction(size, 3 * int(steps[cuts[0] : cuts[-1]].sum()))
        if not V.any():
            game.state.salvage = None
            return
        game.announce("working-sets")
        y = game.y_cost.feasible(dual.to_y * V.ravel())
        scores, game.state.salvage = game.matvec(x := -signs * y), None
        yield game.candidate(x, scores, y, -signs * scores)
