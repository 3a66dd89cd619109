"""Pairwise steps on the whole kernel matrix of a few samples, or on each of many such blocks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._compiled import in_threads, kernel, threads_for
from ..._types import Array, Vector
from ...game import Candidate, Game
from .cache import whole_matrix
from .dual import dual_of, margin_shift, signs_of
from .pairs import pair_steps, single_steps

FEW_SAMPLES = 150  # so few are solved to the last digits
_LAST_DIGITS = 1e-11  # of a score, which is 1 on the margin
_STEPS_PER_ROW, _MOST_STEPS = 300, 45_000
_AT_ONCE = 1 << 23  # entries of the blocks that are solved between two looks at the limits


@kernel
def _solve_blocks(
    K: Array, members: Array, terms: Array, is_summed: bool, accuracy: Vector, V: Array,
    images: Array, steps: Array,
) -> None:  # fmt: skip
    """Improves each row of V, and sets its image. A block whose steps crawl is left at 0."""
    room = np.empty(members.shape[1] ** 2)
    for block in range(len(members)):
        own = terms[block]
        n = np.count_nonzero(own[0] < own[1])  # the rest are padding
        rows, ridges, gain, unit = members[block, :n], own[2, :n], own[3, :n], 1e-300
        for i in range(n):
            unit = max(unit, K[rows[i], rows[i]] + ridges[i])
        low, high, v = own[0, :n] * unit, own[1, :n] * unit, V[block, :n] * unit
        Q, pull, inverse = room[: n * n].reshape(n, n), gain.copy(), 1 / unit
        for i in range(n):
            row, target = K[rows[i]], Q[i]
            for j in range(n):
                target[j] = row[rows[j]] * inverse
            target[i] += ridges[i] * inverse
            if v[i]:
                pull -= v[i] * target
        most, least = min(_STEPS_PER_ROW * n, _MOST_STEPS), accuracy[block]
        if is_summed:
            steps[block] = pair_steps(Q, pull, v, low, high, n, 0.0, most, least)
        else:
            steps[block] = single_steps(Q, pull, v, low, high, 0.0, most, least)
        V[block] = 0.0
        for i in range(n if steps[block] < most else 0):
            at_bound = own[0, i] if v[i] == low[i] else own[1, i]
            V[block, i] = v[i] / unit if low[i] < v[i] < high[i] else at_bound
            images[block, i] = gain[i] - pull[i] - ridges[i] * V[block, i]


def at_once(game: Game) -> Iterator[Candidate]:
    """For a soft margin. It claims nothing if the steps crawl."""
    if game.y_cost.is_mixture:
        return
    if (members := game.oracle.traits.diagonal_blocks) is None:
        members = np.arange(game.shape[0], dtype=np.uint32)[None]
    dual, signs, (blocks, size) = dual_of(game), signs_of(game), members.shape
    is_few = (dual.low < dual.high).reshape(blocks, -1).sum(axis=1) <= FEW_SAMPLES
    gain = np.where(is_few.repeat(size), -signs, dual.gain)
    terms = np.stack([part.reshape(blocks, -1) for part in (*dual[2:5], gain)], axis=1)
    # Scores that are right to within the hinge's shift leave a gap of three such shifts at most.
    accuracy = np.where(is_few, _LAST_DIGITS, max(margin_shift(game), _LAST_DIGITS))
    V, images = (dual.to_y * game.start_y).reshape(blocks, -1), np.zeros(members.shape)
    steps, parts = np.full(blocks, -1), min(threads_for(blocks * size**2), blocks)

    def solve(ends: Array, part: int) -> None:
        cut = slice(ends[part], ends[part + 1])
        _solve_blocks(
            whole.K, members[cut], terms[cut], dual.is_summed, accuracy[cut], V[cut], images[cut],
            steps[cut],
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
