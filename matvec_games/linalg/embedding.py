"""Sparse oblivious embeddings (Definition 5.5, Corollary 5.6)."""

import numpy as np
import scipy.sparse as sp

from .._compiled import kernel
from .._types import Array, Matrix, Vector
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
    values, rows = _entries(rng.random((columns, bands)), edges)
    if ledger:
        ledger.elementwise(values.size, 2)
    return sp.csc_array((values, rows, bands * np.arange(columns + 1)), shape=(size, columns))


@kernel
def _entries(uniforms: Array, edges: Array) -> tuple[Vector, Array]:
    """Each uniform number picks a row in its band, and a sign."""
    columns, bands = uniforms.shape
    values, rows = np.empty(uniforms.size), np.empty(uniforms.size, np.int64)
    signed = np.array([1.0, -1.0]) / np.sqrt(bands)
    for column in range(columns):
        for band in range(bands):
            draw = int(uniforms[column, band] * (2 * (edges[band + 1] - edges[band])))
            values[column * bands + band] = signed[draw & 1]
            rows[column * bands + band] = edges[band] + (draw >> 1)
    return values, rows
