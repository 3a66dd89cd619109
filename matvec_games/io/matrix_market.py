"""Matrix Market files. SciPy's reader accepts cells such as 1.5x, so numpy parses the entries."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from .source import FileError, require_room

_CHUNK = 20_000  # lines parsed at a time, so that a bad one is found quickly
_FIELDS = ("real", "double", "float", "integer", "unsigned-integer", "pattern")
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(path: str, text: str) -> Matrix:
    lines = text.rstrip().split("\n")
    banner = [*text.lstrip()[:200].partition("\n")[0].lower().split(), "", "", "", ""]
    layout, field, symmetry = banner[2:5]
    if field == "complex":
        raise FileError(path, "holds complex numbers; stack the real and imaginary parts", 1)
    known = field in _FIELDS and symmetry in _MIRRORS
    if not known or layout not in ("coordinate", "array"):
        raise FileError(path, "the %%MatrixMarket line is missing or not understood", 1)
    numbers = [i for i, line in enumerate(lines) if line.strip()[:1] not in ("", "%")]
    sizes = lines[numbers[0]].split() if numbers else []
    size_line, mirror = numbers[0] + 1 if numbers else len(lines), _MIRRORS[symmetry]
    whole = all(word.isascii() and word.isdigit() and len(word) < 99 for word in sizes)
    if len(sizes) != (2 if layout == "array" else 3) or not whole:
        raise FileError(path, "expected the matrix's sizes", size_line)
    n, d = int(sizes[0]), int(sizes[1])
    require_room(path, n, d, size_line)
    if not n * d or (mirror and n != d):
        raise FileError(path, "the matrix is empty, or symmetric but not square", size_line)
    declared = n * (n + mirror) // 2 if mirror else n * d
    declared, numbers = declared if layout == "array" else int(sizes[2]), numbers[1:]
    if len(numbers) != declared:
        problem = f"has {len(numbers):,} entries but declares {declared:,}"
        problem += "; it is truncated" if len(numbers) < declared else ""
        raise FileError(path, problem, numbers[declared] + 1 if numbers[declared:] else len(lines))
    fields = 1 if layout == "array" else 2 if field == "pattern" else 3
    table = np.concatenate([np.zeros((0, fields)), *_tables(path, lines, numbers, fields)])
    wrong = ~np.isfinite(table).all(axis=1)
    if layout == "coordinate":
        where = table[:, :2]
        wrong |= ((where < 1) | (where > (n, d)) | (where != np.floor(where))).any(axis=1)
    if wrong.any():
        problem = "the entry is NaN or infinite, or lies outside the matrix"
        raise FileError(path, problem, numbers[int(wrong.argmax())] + 1)
    if layout == "array" and not mirror:
        return table.reshape(d, n).T
    if layout == "array":
        columns, rows = np.triu_indices(n, int(mirror < 0))
    else:
        rows, columns = table[:, :2].T.astype(np.int64) - 1
    A = sp.csr_array((np.ones(declared) if fields == 2 else table[:, -1], (rows, columns)), (n, d))
    return A + mirror * (A.T - sp.diags_array(A.diagonal())) if mirror else A


def _parsed(lines: list[str], fields: int) -> Array | None:
    try:
        table = np.loadtxt(lines, comments="%", ndmin=2)
    except ValueError:
        return None
    return table if table.shape == (len(lines), fields) else None


def _tables(path: str, lines: list[str], numbers: list[int], fields: int) -> Iterator[Array]:
    for start in range(0, len(numbers), _CHUNK):
        part = numbers[start : start + _CHUNK]
        table = _parsed([lines[i] for i in part], fields)
        if table is None:
            bad = next((i for i in part if _parsed([lines[i]], fields) is None), part[0])
            raise FileError(path, f"expected {fields} numbers, not {lines[bad][:60]!r}", bad + 1)
        yield table
