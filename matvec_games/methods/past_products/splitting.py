"""Splits a step into parts, to fill a round that has room for several vectors."""

import numpy as np

from ..._types import Array, Vector

_LEVELS = 1 << 20  # entries that agree to one part in so many count as equal


def parts_of(move: Vector, count: int) -> Array:
    """Up to `count` rows that add up to the move, from its highest entries to its lowest.

    Each has about the same 1-norm. Equal entries stay together, so that the queries keep any
    symmetry of the problem: random parts took four times the rounds on Colonel Blotto's game.
    """
    if not (largest := np.abs(move).max()):
        return np.zeros((0, move.size))
    sizes, level = np.unique(-np.rint(move / largest * _LEVELS), return_inverse=True)
    mass = np.bincount(level, np.abs(move))
    wanted = np.minimum((np.cumsum(mass) - mass) * (count / mass.sum()), count - 1).astype(int)
    steps = np.arange(sizes.size)
    part = steps + np.minimum.accumulate(wanted - steps)  # skips no part after a heavy level
    parts = move * (part[level] == np.arange(part[-1] + 1)[:, None])
    return np.asarray(parts[parts.any(axis=1)])
