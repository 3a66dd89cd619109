"""Inner products between sparse samples, most of which are not zero."""

from typing import Any

import numpy as np

from ..._compiled import kernel
from ..._types import Array
from ..views import Lines, csr_lines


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
