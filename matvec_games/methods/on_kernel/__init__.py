"""Methods that read a kernel matrix's entries."""

from collections.abc import Iterator

from ...game import Candidate, Game
from .factored import by_factoring, fits_whole
from .small import at_once
from .working_sets import WorkingSets

_FEW_SAMPLES = 150  # so few are solved to the last digits


def on_kernel(game: Game) -> Iterator[Candidate]:
    """Working sets; but where they crawl, as on unscaled data, a factor of K may do better."""
    if game.oracle.shape[0] <= _FEW_SAMPLES and fits_whole(game):
        yield from at_once(game)
        yield from by_factoring(game)
        return
    if not (yield from WorkingSets(game).iterate(patient=False)):
        return
    game.start_from_best()
    if not (yield from by_factoring(game)):
        game.start_from_best()
        yield from WorkingSets(game).iterate(patient=True)
