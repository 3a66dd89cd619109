"""Inner products and distances between sparse samples."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compiled import kernel
from ..._types import Array, Matrix
from ..views import Lines, csr_lines, line


@kernel
def _add_products(by_row: Lines, by_feature: Lines, out: Array) -> None:
    starts, features, values, _ = by_row
    bounds, samples, others, _ = by_feature
    for i in range(len(out)):
        row = out[i]
        for k in range(starts[i], starts[i + 1]):
            feature, value = features[k], values[k]
            for m in range(np.uint64(bounds[feature]), np.uint64(bounds[feature + 1])):
                row[samples[m]] += value * others[m]


def inner_products(left: Any, right: Any) -> Array:
    """left @ right.T for CSR arrays. SciPy would first build it as a sparse one, in two passes."""
    if left.shape[1] != right.shape[1]:  # the compiled loop checks no index
        raise ValueError(f"samples of {left.shape[1]} and {right.shape[1]} features do not match")
    out = np.zeros((left.shape[0], right.shape[0]), np.result_type(left.dtype, right.dtype))
    _add_products(csr_lines(left), csr_lines(right.T.tocsr()), out)
    return out


@kernel
def _fill_distances(left: Lines, right: Lines, out: Array) -> None:
    for i in range(len(out)):
        own, x = line(left, i)
        for j in range(out.shape[1]):
            other, z = line(right, j)
            a, b, total = 0, 0, 0.0
            while a < x.size or b < z.size:
                has_x = a < x.size and (b == z.size or own[a] <= other[b])
                has_z = b < z.size and (a == x.size or other[b] <= own[a])
                total += ((x[a] if has_x else 0.0) - (z[b] if has_z else 0.0)) ** 2
                a, b = a + has_x, b + has_z
            out[i, j] = total


def canonical(X: Matrix) -> Any:
    """A CSR copy in float64, with each row's features in order and once."""
    X = sp.csr_array(X, dtype=np.float64, copy=True)
    X.sum_duplicates()
    return X


def squared_distances(left: Matrix, right: Matrix) -> Array:
    """From the differences themselves, so that no digit cancels."""
    if not (sp.issparse(left) or sp.issparse(right)):
        from scipy.spatial.distance import cdist

        return np.asarray(cdist(np.asarray(left, float), np.asarray(right, float), "sqeuclidean"))
    out = np.empty((left.shape[0], right.shape[0]))
    _fill_distances(csr_lines(canonical(left)), csr_lines(canonical(right)), out)
    return out
