"""The games of the checks, as ladders of pairs (A, eps) with eps at a quarter of the margin."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types import Matrix
from ...instances import staircase

Ladder = list[tuple[Any, float]]
_COPIES = 16


def rungs(least: int, most: int) -> list[int]:
    """Two for each doubling."""
    halves = range(round(2 * math.log2(most / least)) + 1)
    return [round(least * 2 ** (half / 2)) for half in halves]


def staircases(least: int, most: int, d: int, *, stored: bool = False) -> Ladder:
    """Each product reveals one more step. The Hessians are easy for plain conjugate gradients."""
    games = (staircase(steps, d=d, copies=_COPIES, stored=stored) for steps in rungs(least, most))
    return [(game.A, -(game.value or 0) / 4) for game in games]


def zipf_rows(n: int, d: int, rng: np.random.Generator, decay: float = 1.0) -> Matrix:
    """Unit rows of three entries, in which column j occurs in proportion to j^-decay, as words do.

    Their Gram matrix has many large eigenvalues, and no two alike.
    """
    frequencies = np.arange(1.0, d + 1) ** -decay
    columns = rng.choice(d, 3 * n, p=frequencies / frequencies.sum())
    A = sp.csr_array((rng.standard_normal(3 * n), (np.repeat(np.arange(n), 3), columns)), (n, d))
    return sp.csr_array(sp.diags_array((A * A).sum(axis=1) ** -0.5) @ A)


def noisy_staircases(least: int, most: int, d: int, *, decay: float = 1.0) -> Ladder:
    """Stored staircases with d more columns of Zipf's noise, which make the Hessians hard too.

    The noise comes in opposed pairs on each step, so it cannot widen the margin.
    """
    games: Ladder = []
    for steps in rungs(least, most):
        rng, stairs = np.random.default_rng(steps), staircase(steps, copies=_COPIES, stored=True)
        noise = zipf_rows(steps * _COPIES // 2, d, rng, decay)
        opposed = sp.diags_array(-rng.uniform(0.2, 1, noise.shape[0])) @ noise
        A = sp.hstack([stairs.A, sp.vstack([noise, opposed])], "csr") / math.sqrt(2)
        games.append((A, -(stairs.value or 0) / math.sqrt(2) / 4))
    return games
