"""Products of stored rows in twice float64's digits, for where ordinary rounding spoils a proof."""

import numpy as np

from .._arrays import pieces
from .._compiled import exact_kernel
from .._types import Vector
from ..rounding import add_product
from .views import Lines, RowView, csr_lines, line


@exact_kernel
def _add_terms(lines: Lines, adjoint: bool, query: Vector, high: Vector, low: Vector) -> None:
    for i in range(lines.starts.size - 1):
        indices, values = line(lines, i)
        for k in range(0 if adjoint and query[i] == 0 else values.size):
            j = np.int64(indices[k])
            out, factor = (j, query[i]) if adjoint else (i, query[j])
            high[out], low[out] = add_product(high[out], low[out], np.float64(values[k]), factor)


def precise_product(view: RowView, adjoint: bool, query: Vector) -> Vector:
    n, d = view.matrix.shape
    high, low = np.zeros((2, d if adjoint else n))
    query = query * view.row_signs if adjoint else query.copy()
    for rows in [slice(n)] if view.is_sparse else pieces(n, d):
        if view.is_sparse:
            lines = csr_lines(view.matrix)
        else:
            lines = RowView(view.take(rows), view.norms, view.row_signs).lines()
        parts = (query[rows], high, low) if adjoint else (query, high[rows], low[rows])
        _add_terms(lines, adjoint, *parts)
    return np.asarray(high + low if adjoint else (high + low) * view.row_signs)
