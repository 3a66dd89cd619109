"""One candidate for several planes."""

from typing import cast

import numpy as np

from ..._types import Array, Vector
from ...game import Candidate, Game
from ...game.planes import Planes


def planes_of(game: Game) -> Planes:
    return cast(Planes, game.problem)


def allowed_gaps(game: Game, lower: Vector) -> Vector:
    """Each plane must meet a relative tolerance itself, and has its share of an absolute one."""
    tolerance = game.tolerance
    return np.maximum((tolerance.eps or 0) / lower.size, (tolerance.rtol or 0) * np.abs(lower))


def joint_claim(game: Game, W: Array, upper: Vector, Y: Array, lower: Vector) -> Candidate:
    """While any plane is outside its tolerance, claim too little to end the run."""
    gaps, allowed = upper - lower, allowed_gaps(game, lower)
    total, floor = float(upper.sum()), float(lower.sum())
    if (gaps > allowed).any():
        excess = float((gaps / np.maximum(allowed, gaps / 2 + 1e-300)).max())
        floor = min(floor, total - excess * game.target(total))
    return Candidate(W.ravel(), total, Y.ravel(), floor)
