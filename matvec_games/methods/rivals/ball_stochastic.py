"""Ball acceleration around stochastic gradients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..._compiled import kernel, norm, slice_steps
from ..._types import Array, Vector
from ..._validation import require_positive
from ...ball import BallAnswer
from ...game import Candidate, Game, SoftmaxPoint
from ...game.unit_game import UnitGame
from ...ledger import tree_depth
from ...oracles.views import Lines, line
from ..paper.ball_stages import ball_stages
from ..protocol import BaseMethod, Needs, papers_game
from .sampling import SampledRows


@kernel
def _steps(
    rows: Lines,
    factors: Vector,
    proposals: Array,
    uniforms: Vector,
    centre: Vector,
    radius: float,
    regularisation: float,
    accepted: int,
    gradient_sum: Vector,
    step: Vector,
) -> tuple[int, int]:
    """Dual averaging on both balls. Returns the samples accepted so far, and the entries read."""
    entries = 0
    for k, row in enumerate(proposals):
        indices, values = line(rows, row)
        entries += values.size
        change = 0.0
        for entry in range(values.size):
            change += values[entry] * step[indices[entry]]
        # Proposals follow the centre's softmax, which is within a factor e of this point's.
        if uniforms[k] > math.exp(factors[row] * change / radius - 1):
            continue
        accepted += 1
        for entry in range(values.size):
            gradient_sum[indices[entry]] += factors[row] * values[entry]
        squared = length = 0.0
        for j in range(step.size):
            step[j] = centre[j] - gradient_sum[j] / (regularisation * accepted)
            squared += step[j] * step[j]
        inward = 1 / math.sqrt(max(squared, 1.0))
        for j in range(step.size):
            step[j] = inward * step[j] - centre[j]
            length += step[j] * step[j]
        if length > radius * radius:
            inward = radius / math.sqrt(length)
            for j in range(step.size):
                step[j] *= inward
    return accepted, entries


@dataclass(frozen=True)
class BallStochastic(BaseMethod):
    """After Carmon, Jambulapati, Jin and Sidford's "A whole new ball game" (2024).

    Reconstructed from an outline only. Ball acceleration calls a stochastic mirror descent whose
    rows are drawn from the softmax by rejection against the centre's scores. The source maintains
    those scores by sketches, which allows larger balls; here they are exact, for three products a
    ball, so a gap of eps takes work of order nnz eps^(-2/3) + d eps^(-2), not the source's
    n d + n d^(2/3) eps^(-2/3) + d eps^(-2). Each ball draws
    `samples` / (regularisation radius)^2 rows. That rate needs `samples` of about 4. The default
    is tuned for work: it reads far fewer rows, but its products grow a little faster than 1 / eps.
    """

    name: ClassVar[str] = "ball-stochastic"
    needs: ClassVar[Needs] = Needs(costs=papers_game, rows=True)
    samples: float = 1.0

    def __post_init__(self) -> None:
        require_positive("samples", self.samples)

    def iterate(self, game: Game) -> Iterator[Candidate]:
        rows = SampledRows(game)
        return ball_stages(
            UnitGame(game), lambda _, ball: partial(self._minimise, game, rows, ball.radius)
        )

    def _minimise(
        self, game: Game, rows: SampledRows, radius: float, centre: SoftmaxPoint, guess: float
    ) -> BallAnswer:
        ledger, d = game.ledger, game.shape[1]
        ledger.events["ball-oracle calls"] += 1
        cumulative, gradient_sum, step = np.cumsum(centre.p), np.zeros(d), np.zeros(d)
        ledger.reduction(cumulative.size)
        remaining, accepted = 8 + math.ceil(self.samples / (guess * radius) ** 2), 0
        while remaining:
            count, before = min(remaining, slice_steps(3 * d)), accepted
            proposals = cumulative.searchsorted(cumulative[-1] * game.rng.random(count))
            accepted, entries = _steps(
                rows.lines, rows.factors, proposals, game.rng.random(count), centre.x, radius,
                guess, accepted, gradient_sum, step,
            )  # fmt: skip
            game.oracle.report_reads(rows=count)
            ledger.charge(entries + 5 * d * (accepted - before), 0)
            ledger.charge(0, tree_depth(d) * (count + 2 * (accepted - before)))
            game.oracle.check_time()
            remaining -= count
        scores = ledger.add(centre.scores, 1, centre.smoothing.A.matvec(step))
        point = centre.smoothing.at(ledger.add(centre.x, 1, step), scores)
        # On the small sphere, the gradient's inward part gives the multiplier.
        binds = norm(step) > 0.99 * radius
        implied = -ledger.dot(point.gradient, step) / radius**2 if binds else 0.0
        return BallAnswer(point, max(guess, implied))
