"""NumPy's .npy and .npz files, never through pickle."""

import io
import math
import warnings
import zipfile
from typing import IO

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from .source import FileError, memory_bytes, require_room

NPY_MAGIC, ZIP_MAGIC = b"\x93NUMPY", b"PK\x03\x04"
_MATRIX_KEYS, _LABEL_KEYS = ("X", "A", "x", "data", "arr_0"), ("y", "labels", "target", "arr_1")


def _header(path: str, stream: IO[bytes], size: int) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Checked against the bytes that follow, before anything is allocated."""
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
    )
    with warnings.catch_warnings(action="ignore"):  # a damaged header is parsed as Python
        shape, fortran, dtype = read(stream)
    if dtype.hasobject:
        raise FileError(path, "holds pickled objects, which are never loaded; save plain arrays")
    require_room(path, max(shape, default=0) if not dtype.itemsize else 0, 0)
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > size - stream.tell():
        raise FileError(path, f"is truncated, or declares more than it or memory holds: {shape}")
    return shape, fortran, dtype


def _damaged(path: str, error: Exception) -> FileError:
    if isinstance(error, FileError):
        return error
    return FileError(path, f"is damaged or truncated ({type(error).__name__}: {error})")


def read_npy(path: str, data: bytes | None) -> Array:
    """From bytes; or, given None, mapped from the file, which may then exceed memory."""
    try:
        with open(path, "rb") if data is None else io.BytesIO(data) as stream:
            size = stream.seek(0, io.SEEK_END)
            stream.seek(0)
            shape, fortran, dtype = _header(path, stream, size)
            offset = stream.tell()
        if data is None and 0 not in shape:
            return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")
        flat = np.frombuffer(data or b"", dtype, math.prod(shape), offset if data else 0)
        return flat.reshape(shape, order="F" if fortran else "C")
    except Exception as error:  # numpy's header parser raises many kinds
        raise _damaged(path, error) from None


def read_npz(path: str, data: bytes) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise FileError(path, "is a spreadsheet or zip archive; save the table as CSV")
            if sum(member.file_size for member in members) > memory_bytes() // 2:
                raise FileError(path, "unpacks to more than half of the memory limit")
            return {m.filename[:-4]: read_npy(path, archive.read(m)) for m in members}
    except Exception as error:  # as do zipfile and its decompressors
        raise _damaged(path, error) from None


def matrix_and_labels(path: str, arrays: dict[str, Array]) -> tuple[Matrix, Array | None]:
    labels = next((arrays[key] for key in _LABEL_KEYS if key in arrays), None)
    if "shape" in arrays and "data" in arrays:
        return _sparse(path, arrays), labels
    matrices = [key for key, array in arrays.items() if array.ndim == 2]
    named = [key for key in _MATRIX_KEYS if key in matrices][:1] or matrices
    if len(named) != 1:
        raise FileError(path, f"holds {sorted(arrays)}; name the matrix X and any labels y")
    return arrays[named[0]], None if labels is arrays[named[0]] else labels


def _sparse(path: str, arrays: dict[str, Array]) -> Matrix:
    """The layout of `scipy.sparse.save_npz`; without a format it is CSR."""
    try:
        n, d = (int(size) for size in arrays["shape"])
        require_room(path, n, d)
        kind = str(arrays.get("format", np.array("csr")).astype(str))
        data = arrays["data"].copy()
        if kind == "coo":
            where = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            return sp.coo_array((data, tuple(where)), (n, d)).tocsr()
        if kind == "dia":
            return sp.dia_array((data, arrays["offsets"]), (n, d)).tocsr()
        build = {"csr": sp.csr_array, "csc": sp.csc_array, "bsr": sp.bsr_array}[kind]
        matrix = build((data, arrays["indices"].copy(), arrays["indptr"].copy()), (n, d))
        matrix.check_format(full_check=True)
        return matrix.tocsr()
    except (KeyError, TypeError, ValueError, ArithmeticError) as error:
        raise _damaged(path, error) from None
