"""The default method's settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from .._validation import require_integer
from ..game import Candidate, Game
from .past_products.reading import USUAL_MEMORY
from .plan import plan
from .protocol import BaseMethod, Needs, any_costs


@dataclass(frozen=True)
class Auto(BaseMethod):
    """The default: fewest products on a black box; fewest seconds on stored rows or cheap products.

    Attributes:
        memory: Bytes for the products that are kept, and as many again for reading A out. Where
            A fits, a run takes at most 1.5 min(n, d) + 10 products; or twice that, if both
            sides are over 1,000 and neither cost is isotropic or a mixture.
    """

    name: ClassVar[str] = "auto"
    needs: ClassVar[Needs] = Needs(costs=any_costs, gram=True, prefers_rows=True)
    memory: int = USUAL_MEMORY

    def __post_init__(self) -> None:
        require_integer("memory", self.memory, 1)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return plan(game, self.memory)
