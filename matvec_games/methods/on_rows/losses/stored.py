"""The choice between dual coordinate descent and Newton's method, for a stored soft margin."""

from collections.abc import Iterator

import numpy as np

from ....costs import Squares
from ....costs.sample_weights import SampleWeights
from ....game import Candidate, Game
from ....game.tolerance import Tolerance
from ....oracles.views import RowView
from .direction import MOST_FACTORED
from .newton import newton
from .sweeps import SoftSweeps

_FEW_COLUMNS = 200  # up to here a Newton step costs no more than a few sweeps
_SWEEPS_BEFORE_CG = 60


def _can_sweep(view: RowView) -> bool:
    """Other dense layouts would have to be copied whole."""
    X = view.matrix
    return view.is_sparse or (X.flags.c_contiguous and X.dtype in (np.float32, np.float64))


def least_losses(game: Game, *, must_sweep: bool = False) -> Iterator[Candidate]:
    """Sweep for as long as a finish by Newton's method would take, and then let that finish."""
    if (ridge := game.x_cost.isotropic.stiffness) != 1:  # type: ignore[union-attr]
        yield from _under_unit_ridge(game, ridge, must_sweep)
        return
    view, (n, d), planes = game.oracle.rows(), game.oracle.shape, game.problem.batch
    W = game.start_x.reshape(planes, d)
    Y = game.start_y.reshape(planes, n) if game.is_warm else None
    side = min(n, d)
    if must_sweep or (side > _FEW_COLUMNS and _can_sweep(view)):
        patience = float(_SWEEPS_BEFORE_CG * view.matrix.size)
        if side <= MOST_FACTORED:  # about ten factorisations, at forty times a sweep's speed
            patience = min(patience, 4 * view.matrix.size + side**3 / 12)
        sweeps = SoftSweeps(game)
        yield from sweeps.iterate(patience)
        W, Y = sweeps.W, sweeps.Y
        del sweeps
    yield from newton(game, W, Y)


def _under_unit_ridge(game: Game, ridge: float, must_sweep: bool) -> Iterator[Candidate]:
    """Dividing the objective by the ridge leaves x as it is, and divides y and the bounds."""
    losses, (eps, rtol) = game.problem.losses, (game.tolerance.eps, game.tolerance.rtol)
    y_cost = SampleWeights(losses.signs, losses.weights / ridge, losses.loss, losses.has_intercept)
    inner = game.with_costs(Squares(), y_cost, Tolerance(eps and eps / ridge, rtol))
    if game.is_warm:
        inner.start_from(game.start_x, game.start_y / ridge)
    for claim in least_losses(inner, must_sweep=must_sweep):
        inner.observe(claim)
        x, upper, y, lower = claim
        yield Candidate(x, ridge * upper, None if y is None else ridge * y, ridge * lower)
