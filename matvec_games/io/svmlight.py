"""The svmlight / LIBSVM format: `label [qid:n] index:value ... [# comment]`."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .labels import Spellings
from .request import Dataset, Request
from .source import FileError, require_room

_ENTRY = np.dtype([("index", np.int64), ("value", np.float64)])
_CHUNK = 1 << 18
_QID = re.compile(r"^qid:[-+]?[0-9]+(?:\s+|$)")
_ROW = re.compile(
    r"^[ \t]*(?:[^\s:#;]+[ \t]+)?(?:qid:[-+]?\d+[ \t]+)?-?\d+:[^\s:,;]+(?:\s|$)", re.M
)
_LOOSE_COLON = re.compile(r"[ \t]+:[ \t]*|:[ \t]+")


def _tightened(text: str) -> str:
    """Programs that pad their numbers leave spaces beside the colon."""
    is_loose = any(pair in text for pair in (": ", " :", ":\t", "\t:"))
    return _LOOSE_COLON.sub(":", text) if is_loose else text


def looks_like_svmlight(text: str) -> bool:
    head = _tightened(text[:100_000])
    rows = [row for row in head.split("\n") if len(row.partition("#")[0].split()) > 1][:20]
    return bool(_ROW.search(head)) and 2 * sum(bool(_ROW.match(row)) for row in rows) >= len(rows)


def _chunks(text: str) -> Iterator[list[str]]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _CHUNK)
        stop = len(text) if stop < 0 else stop
        yield _tightened(text[start:stop]).split("\n")
        start = stop + 1


def _entries(text: str) -> Array:
    tokens = text.split()
    return np.loadtxt(tokens, _ENTRY, None, ":", ndmin=1) if tokens else np.zeros(0, _ENTRY)


def _refusal(path: str, bodies: list[str], lines: list[int]) -> FileError:
    for body, line in zip(bodies, lines, strict=True):
        try:
            _entries(body)
        except (ValueError, OverflowError):
            for token in body.split():
                try:
                    _entries(token)
                except (ValueError, OverflowError):
                    if re.fullmatch(r"[0-9]{19,}:.+", token):
                        return FileError(path, "an index is past the limit of memory", line)
                    return FileError(path, f"{token[:40]!r} is not an index:value pair", line)
    return FileError(path, "is not in svmlight format", lines[0])


def read_svmlight(request: Request, text: str) -> Dataset:
    path, line = request.path, 0
    labels: list[str | None] = []
    spellings = Spellings(path)
    lines, lengths, parts = [], [], []
    for chunk in _chunks(text):
        bodies = []
        for row in chunk:
            line += 1
            words = row.partition("#")[0].split(None, 1)
            if not words:
                continue
            if ":" in words[0]:
                labels.append(None)
                body = " ".join(words)
            else:
                if "," in words[0]:
                    problem = f"{words[0][:40]!r} is several labels; a row must have one"
                    raise FileError(path, problem, line)
                labels.append(spellings.add(words[0], line))
                body = words[1] if len(words) > 1 else ""
            bodies.append(_QID.sub("", body) if body.startswith("q") else body)
            lengths.append(bodies[-1].count(":"))
            lines.append(line)
        try:
            parts.append(_entries(" ".join(bodies)))
        except (ValueError, OverflowError):
            raise _refusal(path, bodies, lines[-len(bodies) :]) from None
    if not lines:
        raise FileError(path, "is empty")
    if None in labels and (request.labelled or spellings.lines):
        raise FileError(path, "the label is missing", lines[labels.index(None)])
    X, base = _matrix(request, parts, np.cumsum([0, *lengths]), lines)
    found = [label for label in labels if label] or None
    return Dataset(X, found, index_base=base, label_lines=spellings.lines)


def _matrix(request: Request, parts: list[Array], starts: Array, lines: list[int]) -> tuple:
    indices = np.concatenate([part["index"] for part in parts])
    values = np.concatenate([part["value"] for part in parts])
    parts.clear()

    def line_of(entry: int | np.integer) -> int:
        return lines[int(np.searchsorted(starts, entry, "right")) - 1]

    def refuse_any(wrong: Array, problem: str) -> None:
        if wrong.any():
            raise FileError(request.path, problem, line_of(wrong.argmax()))

    refuse_any(~np.isfinite(values), "a value is NaN or infinite; fill it in")
    refuse_any(indices < 0, "an index is negative")
    base = int(indices.min(initial=1) > 0) if request.index_base is None else request.index_base
    remedy = "if the training file counts from 0 too, fit it again with --index-base 0"
    refuse_any(indices < base, f"has index 0, but indices were taken to start at 1; {remedy}")
    width = max(int(indices.max(initial=0)) + 1 - base, 1)
    require_room(request.path, len(lines), width, line_of(indices.argmax()) if values.size else 0)
    indices -= base
    kind = np.int32 if max(width, values.size) < 2**31 else np.int64
    X = sp.csr_array((values, indices.astype(kind), starts.astype(kind)), (len(lines), width))
    if not X.has_canonical_format:
        X.sort_indices()
        repeated = np.append(False, X.indices[1:] == X.indices[:-1])
        repeated[starts[starts < values.size]] = False
        refuse_any(repeated, "an index appears twice")
    return X, base
