"""Reads a matrix, and any labels, from files as people save them."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix
from .._validation import require_choice
from ..classify.samples import require_finite
from .arrays import NPY_MAGIC, ZIP_MAGIC, matrix_and_labels, read_npy, read_npz
from .comments import without_comments
from .delimiter import delimiter_named
from .ignoring import find_ignored, renumbered
from .labels import Spellings, is_unknown, require_known, warn_of_look_alikes
from .matrix_market import read_matrix_market
from .request import Dataset, Ignored, Request
from .source import FileError, read_bytes, require_room
from .svmlight import looks_like_svmlight, read_svmlight
from .table import read_table
from .text import decode

FORMATS = ("csv", "svmlight", "mtx")
_SVMLIGHT_SUFFIXES = {".svm", ".svmlight", ".libsvm"}


def read(
    path: str | os.PathLike[str],
    *,
    labelled: bool | None = None,
    label_column: str | int | None = None,
    labels: str | os.PathLike[str] | None = None,
    ignore_columns: str | int | Iterable[str | int] = (),
    format: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    index_base: int | None = None,
    transpose: bool = False,
    delimiter: str | None = None,
) -> Dataset:
    """Read a table, an svmlight or Matrix Market file, or NumPy's `.npy` or `.npz`.

    Whatever is left as None is told from the file's content.

    Args:
        path: The file, which may be compressed by gzip, bzip2 or xz.
        labelled: Whether a column holds labels. By default a table's last column does, and no
            column of a `.npy`, `.npz` or Matrix Market matrix does. Unless it is True, labels
            that are all `?` or `NA` count as none.
        label_column: The labels' column: a header's name, or a number from 1.
        labels: A file that holds the labels instead, one a line.
        ignore_columns: Columns to leave out, each a header's name or a number from 1.
        format: For text files: "csv", "svmlight" or "mtx".
        encoding: Needed unless the text is UTF-8, UTF-16, UTF-32 or Windows-1252.
        header: Whether a table's first row names its columns.
        decimal: A table's decimal mark, "." or ",".
        index_base: The first index in an svmlight file, 0 or 1.
        transpose: Whether the file's columns are the samples.
        delimiter: What divides a table's cells: "tab", "semicolon", "bar", "comma" or "space",
            or that character.

    Raises:
        FileError: The file is damaged or ambiguous. The message names the line and the remedy.
    """
    for name, value, choices in (("format", format, FORMATS), ("decimal", decimal, (".", ","))):
        if value is not None:
            require_choice(name, value, choices)
    if index_base not in (None, 0, 1):
        raise ValueError(f"index_base must be 0 or 1, not {index_base!r}")
    if isinstance(ignore_columns, str | int):
        ignore_columns = [ignore_columns]
    request = Request(
        os.fspath(path),
        labelled=labelled if label_column is None else labelled or None,
        label_column=None if label_column is None else str(label_column),
        ignore_columns=tuple(map(str, ignore_columns)),
        format=format,
        encoding=encoding,
        header=header,
        decimal=decimal,
        index_base=index_base,
        transpose=transpose,
        delimiter=delimiter_named(delimiter),
    )
    return read_dataset(request, None if labels is None else os.fspath(labels))


def read_dataset(request: Request, labels_path: str | None = None) -> Dataset:
    if labels_path is None:
        dataset = _read_file(request)
    elif request.label_column:
        raise ValueError("--labels and --label-column both say where the labels are; give one")
    else:
        dataset = _read_file(replace(request, labelled=False))
        labels, lines = _read_label_file(labels_path, dataset.X.shape[0], request.encoding)
        dataset = replace(dataset, labels=labels, label_lines=lines)
    path, lines = labels_path or request.path, dataset.label_lines
    if lines and not request.labelled and all(map(is_unknown, lines)):
        return replace(dataset, labels=None, label_lines={})
    if request.labelled or request.width is None:  # a model's test file may lack some
        require_known(path, lines)
    warn_of_look_alikes(path, lines)
    return dataset


def _read_file(request: Request) -> Dataset:
    path = request.path
    if request.label_column is not None and request.width is None:
        request = replace(request, labelled=True)
    if _is_npy(path):
        return _from_matrix(request, read_npy(path, None))
    data = read_bytes(path)
    if data.startswith(NPY_MAGIC):
        return _from_matrix(request, read_npy(path, data))
    if data.startswith(ZIP_MAGIC):
        return _from_matrix(request, *matrix_and_labels(path, read_npz(path, data)))
    text = decode(path, data, request.encoding)
    del data
    kind = request.format or _text_format(path, text)
    if kind == "mtx":
        if request.labelled and request.label_column is None:
            raise FileError(path, "Matrix Market holds no labels; give --labels or --label-column")
        return _from_matrix(request, read_matrix_market(path, text))
    if kind == "svmlight":
        if request.transpose or request.label_column or request.ignore_columns:
            raise FileError(
                path, "svmlight takes no --transpose, --label-column or --ignore-columns"
            )
        return read_svmlight(request, text)
    if request.transpose:
        plain = replace(request, labelled=False, ignore_columns=(), usually_ignored=Ignored())
        return _from_matrix(request, read_table(plain, text).X)
    is_open = request.labelled is None and request.width is None
    return read_table(replace(request, labelled=True) if is_open else request, text)


def table_text(request: Request) -> str | None:
    """The file's text, if it is a delimited table."""
    if _is_npy(request.path) or (data := read_bytes(request.path)).startswith(
        (NPY_MAGIC, ZIP_MAGIC)
    ):
        return None
    text = decode(request.path, data, request.encoding)
    return text if (request.format or _text_format(request.path, text)) == "csv" else None


def _is_npy(path: str) -> bool:
    """Such a file is mapped instead of read. A pipe must not be peeked at."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(NPY_MAGIC)) == NPY_MAGIC


def _text_format(path: str, text: str) -> str:
    if "%%matrixmarket" in text[:1000].lower():
        return "mtx"
    suffixes = set(Path(path.lower()).suffixes)
    if suffixes & _SVMLIGHT_SUFFIXES or looks_like_svmlight(text):
        return "svmlight"
    return "mtx" if ".mtx" in suffixes else "csv"


def _from_matrix(request: Request, X: Matrix, labels: Array | None = None) -> Dataset:
    path = request.path
    if X.ndim != 2 or 0 in X.shape or X.dtype.kind not in "biuf":
        raise FileError(path, f"holds {X.dtype} of shape {X.shape}; it must be a real 2-D matrix")
    require_room(path, *X.shape)
    X = X.T if request.transpose else X
    X = X.tocsr() if sp.issparse(X) else X
    try:
        require_finite(X)
    except ValueError as error:
        raise FileError(path, str(error)) from None
    ignored, width = find_ignored(request, [], X.shape[1]), X.shape[1]
    kept, at = np.delete(np.arange(width), list(ignored.positions)), None
    if labels is None and (request.labelled is not None or request.width is not None):
        at = renumbered(request, ignored, width).label_position(kept.size)
    if at is not None:
        labels = X[:, [kept[at]]].toarray() if sp.issparse(X) else X[:, kept[at]]
        kept = np.delete(kept, at)
    if kept.size < width:  # a slice spares a memory map from being copied
        X = X[:, kept[0] : kept[-1] + 1] if kept[-1] - kept[0] < kept.size else X[:, kept]
    if labels is None or request.labelled is False:
        return Dataset(X, ignored=ignored)
    words, lines = _spelled(path, labels, X.shape[0])
    position = -1 if at is None else at
    return Dataset(X, words, label_column=position, label_lines=lines, ignored=ignored)


def _spelled(path: str, labels: Array, rows: int) -> tuple[list[str], dict[str, int]]:
    if labels.shape not in ((rows,), (rows, 1)) or labels.dtype.kind not in "biufUS":
        raise FileError(path, f"has labels of shape {labels.shape} for {rows} samples")
    if labels.dtype.kind == "S":
        words = [decode(path, word) for word in labels.ravel().tolist()]
    else:
        words = [str(word) for word in labels.ravel()]
    if labels.dtype.kind == "f":
        words = [word.removesuffix(".0") for word in words]
    spellings = Spellings(path)
    return [spellings.add(word, row) for row, word in enumerate(words, 1)], spellings.lines


def read_labels(path: str, rows: int, encoding: str | None = None) -> list[str]:
    labels, lines = _read_label_file(path, rows, encoding)
    require_known(path, lines)
    return labels


def _read_label_file(
    path: str, rows: int, encoding: str | None
) -> tuple[list[str], dict[str, int]]:
    """One label a line, perhaps under a header or after the row's number; or a .npy vector."""
    data = read_bytes(path)
    if data.startswith(NPY_MAGIC):
        return _spelled(path, read_npy(path, data), rows)
    numbered = enumerate((line.strip() for line in decode(path, data, encoding).split("\n")), 1)
    lines = without_comments([(number, line) for number, line in numbered if line], rows)
    if len(lines) == rows + 1 and lines[0][1] not in {line for _, line in lines[1:]}:
        lines = lines if re.fullmatch(r"[-+\d.\s]+", lines[0][1]) else lines[1:]
    if len(lines) != rows:
        problem = f"has {len(lines)} labels for {rows} samples; --transpose if those are columns"
        raise FileError(path, problem)
    parts = [re.split(r"[\s,;]+", line, maxsplit=1) for _, line in lines]
    counts_up = any(
        all(len(part) == 2 and part[0] == str(start + i) for i, part in enumerate(parts))
        for start in (0, 1)
    )
    spellings = Spellings(path)
    labels = [
        spellings.add((part[1] if counts_up else line).strip('"'), number)
        for (number, line), part in zip(lines, parts, strict=True)
    ]
    return labels, spellings.lines
