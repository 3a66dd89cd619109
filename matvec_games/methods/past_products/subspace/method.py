"""The default method: Newton's method in the span of the products already paid for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...._validation import require_integer
from ....game import Candidate, Game
from ....oracles.log import WARM_START_SHARE
from ...preconditioning import preconditioned
from ...protocol import BaseMethod, Needs, has_isotropic_cost
from ..isotropic import IsotropicPlayer
from ..lagged_span import can_lag
from ..rough_span import is_worth_it, uses_short_side
from .on_unit_ball import MIXED, on_unit_ball

_LEAST_DIRECTIONS, _WORKING_VECTORS = 8, 20
_MOST_DIRECTIONS = 2048


@dataclass(frozen=True)
class Subspace(BaseMethod):
    """Minimise a smoothed game in the span of all directions queried, then query its gradient.

    One player's cost must be isotropic, as `Ball` and `Squares` are. That player stays in the span,
    where A is known. A step costs two products. This is the paper's sample reuse taken to its
    limit: the sketch T is the span, so A @ T is already paid for. It has no proved rate, though it
    converges linearly in practice; with room for min(n, d) directions it has seen all of A.

    On a large game, passes over the span read a float32 copy, and on a wide A new directions are
    orthogonalised on the short side. Each shortcut ends once the gap nears its rounding, and
    neither touches the certificate. Beyond `memory`, a solve holds about 256 (n + d) bytes, and a
    few k x k matrices for k directions.

    Attributes:
        memory: Bytes for the span, at 8 (n + d) a direction, or at most 16 n + 4 d on the unit
            ball. At least 8 directions are kept.
        directions: The most directions. The default is 512; or min(n, d) if that is at most 1024;
            or more, up to 2048, if the oracle's declared cost pays for the arithmetic.
    """

    name: ClassVar[str] = "subspace"
    needs: ClassVar[Needs] = Needs(costs=has_isotropic_cost, gram=True)
    memory: int = 1 << 29
    directions: int | None = None

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)
        require_integer("directions", self.directions, _LEAST_DIRECTIONS)

    def _wanted(self, game: Game) -> int:
        traits, side = game.oracle.traits, min(game.oracle.shape)
        affordable = round((traits.cost or 0) ** (1 / 3))
        wanted = max(_MOST_DIRECTIONS // 4 * game.problem.batch, affordable)
        wanted = max(min(wanted, _MOST_DIRECTIONS), min(64 * traits.block, _MOST_DIRECTIONS // 2))
        return self.directions or (max(wanted, side + 32) if side <= 1024 else wanted)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        (n, d), batch = game.oracle.shape, game.problem.batch
        memory = self.memory - self.memory // WARM_START_SHARE
        if game.problem.is_on_unit_ball:
            mixed = max(2, min(MIXED, memory // (64 * n)))
            each = 4 * (d + n * (2 + is_worth_it(game) + uses_short_side(game)))
            each = 8 * (n + d) if can_lag(game) or game.oracle.remembered(False)[1:] else each
            room = min(self._wanted(game), (memory - 8 * n * mixed) // each)
            return on_unit_ball(game, min(d, max(_LEAST_DIRECTIONS, room)), mixed)
        room = min(memory // (8 * (n + d)) - _WORKING_VECTORS, math.isqrt(memory // (16 * batch)))
        capacity = max(min(self._wanted(game), room), 4 * batch + 4)
        return preconditioned(game, lambda view: IsotropicPlayer(view, capacity).steps())
