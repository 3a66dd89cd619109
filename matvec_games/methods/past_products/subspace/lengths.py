"""A diagonal preconditioner for y, from row norms that past products let one estimate."""

import numpy as np

from ...._types import Array, Vector
from ....game import Game

_LEAST_SPREAD = 0.25  # the standard deviation of log lengths, below which rows count as equal
_SIGNIFICANCE = 8  # standard errors; many, since alike rows answer the probe alike


class RowLengths:
    """A row's products with the span's directions grow with its length, but also with its part in
    the answer. One random probe tells the two apart, since its answers depend on the length alone.
    """

    def __init__(self, game: Game) -> None:
        self._ledger, self._probed = game.ledger, game.sizes.centred_rows
        self._are_exact = game.oracle.traits.row_norms is not None and game.row_set.signs is None
        self._sums, self._seen = np.zeros(game.shape[0]), 0

    def scaling(self, products: Array) -> Vector | None:
        """One over each row's squared length, in any unit; None if the rows are about equal."""
        logs = _centred_logs(self._probed)
        if not self._are_exact:
            for product in products[max(self._seen, 1) :]:
                sizes = np.abs(product)
                self._sums += sizes / (sizes.mean() or 1.0)
            self._ledger.reduction(logs.size, 3 * (len(products) - self._seen) + 6)
            self._seen, own = len(products), _centred_logs(self._sums)
            agreement = float(logs @ own)
            if not agreement > _SIGNIFICANCE * logs.std() * np.linalg.norm(own):
                return None
            logs = own * min(1.0, agreement / float(own @ own))
        return np.exp(-2 * logs) if logs.std() > _LEAST_SPREAD else None


def _centred_logs(sizes: Vector) -> Vector:
    logs = np.log(sizes + (1e-6 * sizes.mean() or 1.0))  # so that an empty row stays within range
    return np.asarray(logs - logs.mean())
