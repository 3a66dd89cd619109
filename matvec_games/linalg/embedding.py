"""Sparse oblivious embeddings (Definition 5.5, Corollary 5.6)."""

import numpy as np
import scipy.sparse as sp

from .._types import Matrix
from .._validation import require_integer
from ..ledger import Ledger


def sparse_embedding(
    size: int,
    columns: int,
    rng: np.random.Generator,
    *,
    per_column: int = 4,
    ledger: Ledger | None = None,
) -> Matrix:
    """A size x columns matrix with one entry +-1 / sqrt(per_column) in each of its row bands.

    Where that would not shrink its side, it is the columns x columns identity.
    """
    require_integer("size", size, 1)
    require_integer("columns", columns, 1)
    require_integer("per_column", per_column, 1)
    if size >= columns:
        return sp.eye_array(columns, format="csc")
    bands = min(per_column, size)
    edges = np.arange(bands + 1) * size // bands
    draws = (rng.random((columns, bands)) * (2 * np.diff(edges))).astype(np.int64)
    signs = (1 - 2 * (draws & 1)) / np.sqrt(bands)
    if ledger:
        ledger.elementwise(draws.size, 3)
    parts = (signs.ravel(), (edges[:-1] + (draws >> 1)).ravel(), bands * np.arange(columns + 1))
    return sp.csc_array(parts, shape=(size, columns))
