"""The choice of method, from the oracle's traits and from progress, never from the clock."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from .._validation import require_integer
from ..game import Candidate, Feature, Game
from .on_kernel import on_kernel
from .on_rows.stored import on_stored_rows
from .paper.guard import USUAL_ALLOWANCE, can_guard, guarded
from .past_products.low_rank import LowRankProx
from .past_products.read_out import USUAL_MEMORY, fits, until_reading_pays
from .past_products.subspace import Subspace
from .protocol import BaseMethod, Needs
from .rivals.restarted_fista import RestartedFista

_CHEAP = 200  # multiply-adds for each of n + d: below this a subspace step outweighs its products
_FISTA_PATIENCE = 1500  # products without halving the gap
_FISTA_LOOKAHEAD = 0.15  # allows the longest steps that were stable on every game tried


@dataclass(frozen=True)
class Auto(BaseMethod):
    """The default: fewest products on a black box; fewest seconds on stored rows or cheap products.

    Attributes:
        memory: Bytes for the products that are kept, and as many again for reading A out. Where
            A fits, a run takes at most 1.5 min(n, d) + 10 products.
    """

    name: ClassVar[str] = "auto"
    needs: ClassVar[Needs] = Needs(frozenset(Feature), prefers_rows=True)
    memory: int = USUAL_MEMORY

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        if game.oracle.traits.has_rows:
            return on_stored_rows(game)
        if game.oracle.traits.has_entries:
            return on_kernel(game)
        steps = self._on_products(game)
        if can_guard(game):
            steps = guarded(game, steps, USUAL_ALLOWANCE)
        return until_reading_pays(game, steps) if fits(game, self.memory) else steps

    def _on_products(self, game: Game) -> Iterator[Candidate]:
        traits, (n, d) = game.oracle.traits, game.shape
        if Feature.zero_sum in game.problem.features:
            game.announce(LowRankProx.name)
            yield from LowRankProx(self.memory).iterate(game)
            return
        is_cheap = traits.cost is not None and traits.cost <= _CHEAP * (n + d)
        is_cheap &= not (traits.is_remote or traits.noise) and traits.block == 1
        if is_cheap and min(n, d) > _CHEAP and game.problem.features <= RestartedFista.needs.takes:
            yield from _fista_while_quick(game)
            game.start_from_best()
        game.announce(Subspace.name)
        yield from Subspace(memory=self.memory).iterate(game)


def _fista_while_quick(game: Game) -> Iterator[Candidate]:
    game.announce(RestartedFista.name)
    halved_gap, halved_at = math.inf, 0
    for steps, candidate in enumerate(RestartedFista(_FISTA_LOOKAHEAD).iterate(game)):
        yield candidate
        if (gap := game.upper - game.lower) < halved_gap / 2:
            halved_gap, halved_at = gap, steps
        elif 2 * (steps - halved_at) > _FISTA_PATIENCE:
            return
