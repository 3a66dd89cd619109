"""Frames and tensors as arrays or sparse matrices, without importing their libraries."""

import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix


def is_tensor(value: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def is_jax_array(value: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def is_complex(value: Any) -> bool:
    """Whether an array or an operator says that it is complex. A pair of functions says nothing."""
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    return isinstance(value, complex) or "complex" in str(getattr(value, "dtype", ""))


def as_numpy(value: Any) -> Matrix:
    """A tensor or a sparse frame in NumPy's or SciPy's terms; anything else as it is.

    Memory is shared where the device and the dtype allow.
    """
    if isinstance(value, np.ndarray):
        return _known_dtype(value)
    if is_tensor(value):
        return _from_tensor(value)
    if is_jax_array(value):
        return _known_dtype(np.asarray(value))
    if type(value).__module__.startswith("jax.experimental.sparse"):
        return _from_jax_sparse(value)
    pandas = sys.modules.get("pandas")
    is_frame = pandas is not None and isinstance(value, pandas.DataFrame)
    if is_frame and any(type(dtype).__name__ == "SparseDtype" for dtype in value.dtypes):
        return _from_sparse_frame(value)
    return value


def like(template: Any, array: Array) -> Any:
    """The array with the library, dtype and device of a tensor or array."""
    if is_tensor(template):
        return sys.modules["torch"].tensor(array, dtype=template.dtype, device=template.device)
    if is_jax_array(template):
        return sys.modules["jax"].numpy.asarray(array, dtype=template.dtype)
    return array.astype(template.dtype)


def _known_dtype(array: Array) -> Array:
    """bfloat16 and the 8-bit floats, which NumPy lacks, fit float32 exactly."""
    return array.astype(np.float32) if array.dtype.type.__module__ == "ml_dtypes" else array


def _from_tensor(tensor: Any) -> Matrix:
    torch = sys.modules["torch"]
    tensor = tensor.detach().cpu()
    if tensor.dtype.is_floating_point and tensor.dtype not in (torch.float32, torch.float64):
        is_numpys = tensor.dtype == torch.float16 and tensor.layout == torch.strided
        tensor = tensor if is_numpys else tensor.float()
    if tensor.layout == torch.strided:
        return tensor.numpy(force=True)
    if tensor.ndim != 2 or tensor.dense_dim():
        return tensor.to_dense().numpy(force=True)
    if tensor.layout == torch.sparse_csr:
        parts = (tensor.values(), tensor.col_indices(), tensor.crow_indices())
        return sp.csr_array(tuple(part.numpy() for part in parts), tuple(tensor.shape))
    tensor = tensor.to_sparse_coo().coalesce()
    where = tuple(tensor.indices().numpy())
    return sp.csr_array((tensor.values().numpy(), where), tuple(tensor.shape))


def _from_jax_sparse(matrix: Any) -> Matrix:
    matrix = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
    if getattr(matrix, "n_sparse", 0) != 2 or matrix.ndim != 2:
        return as_numpy(matrix.todense())
    where = np.asarray(matrix.indices)
    real = (where < matrix.shape).all(axis=1)  # the rest is padding
    entries = as_numpy(matrix.data)[real]
    if entries.dtype == np.float16:  # which SciPy's sparse matrices cannot hold
        entries = entries.astype(np.float32)
    return sp.csr_array((entries, tuple(where[real].T)), matrix.shape)


def _from_sparse_frame(frame: Any) -> Matrix:
    """One column at a time, since columns may be dense, or filled with something other than 0."""
    rows, entries = [], []
    for _, column in frame.items():
        fill = getattr(column.dtype, "fill_value", None)
        if isinstance(fill, int | float | np.number | np.bool_) and fill == 0:
            rows.append(column.array.sp_index.to_int_index().indices)
            entries.append(column.array.sp_values)
        else:
            values = column.to_numpy(np.float64, na_value=np.nan)
            rows.append(np.flatnonzero(values))
            entries.append(values[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    data = np.concatenate(entries).astype(np.float64, copy=False)
    return sp.csc_array((data, np.concatenate(rows), starts), frame.shape)
