"""Nesterov's dual extrapolation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ...game import Candidate, Game
from ..protocol import BaseMethod
from .mirror_prox import extragradient


@dataclass(frozen=True)
class DualExtrapolation(BaseMethod):
    """Mirror prox with each anchor projected from the sum of all gradients (Nesterov, 2007).

    It has mirror prox's guarantee, a gap of R sqrt(2 ln n) / t after t steps of four products.
    Beyond the source, the last iterates are offered as candidates too.
    """

    name: ClassVar[str] = "dual-extrapolation"

    def iterate(self, game: Game) -> Iterator[Candidate]:
        return extragradient(game, lazy=True)
