"""CSV, TSV and other delimited text."""

import math
import re
import shlex
from array import array
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .cells import decimal_mark, fraction, is_number, number
from .comments import is_comment_among_rows
from .delimiter import find_delimiter
from .ignoring import find_ignored, renumbered
from .labels import Spellings, is_missing
from .layout import Layout, Row, find_layout, first_rows, rows_of
from .request import Dataset, Ignored, Request
from .source import FileError

_PAIR = re.compile(r"[+-]?\d+,(?:0|[1-9]\d*)")


def read_table(request: Request, text: str) -> Dataset:
    path, ignored = request.path, Ignored()
    spare = sum(1 + name.count(",") for name in request.ignore_columns)
    spare = spare or len(request.usually_ignored.positions)
    delimiter = find_delimiter(request, text, 1 + spare)
    if spare and (head := first_rows(path, text, delimiter)):
        ignored = find_ignored(request, head)
        request = renumbered(request, ignored, len(head[-1]))
    every_row = partial(rows_of, path, text, delimiter, ignored.positions)
    layout = find_layout(request, every_row)
    columns = layout.width - layout.skipped
    label_at = request.label_position(columns, layout.names)

    def rows() -> Iterator[tuple[int, list[str], str | None]]:
        for line, cells in _data_rows(path, every_row(), layout):
            label = None if label_at is None else cells.pop(label_at).strip()
            yield line, cells, label

    def every_cell() -> Iterator[tuple[int, str]]:
        return ((line, cell) for line, cells, _ in rows() for cell in cells)

    decimal = find_decimal(request, text, delimiter, every_cell, may_be_pairs=delimiter == ",")
    names = [name for i, name in enumerate(layout.names or []) if i != label_at]
    values, labels, spellings, line = array("d"), [], Spellings(path), 0
    for line, cells, label in rows():
        values.extend(numbers_of(request, line, cells, decimal, names))
        if label is not None:
            labels.append(spellings.add(label, line))
    if not values:
        raise FileError(path, "has no rows of numbers")
    if labels and not text.endswith("\n") and label_at == columns - 1:
        _refuse_cut_label(path, labels, line)
    X = np.frombuffer(values).reshape(-1, columns - (label_at is not None))
    ignored = ignored if layout.names else ignored._replace(names=())
    position = -1 if label_at is None else label_at
    return Dataset(X, labels or None, names, position, label_lines=spellings.lines, ignored=ignored)


def find_decimal(
    request: Request,
    text: str,
    delimiter: str,
    cells: Callable[[], Iterator[tuple[int, str]]],
    *,
    may_be_pairs: bool,
) -> str:
    if request.decimal is not None or (delimiter == "," and '"' not in text):
        return request.decimal or "."
    found, unclear = decimal_mark(cells())
    if found and may_be_pairs and all(_PAIR.fullmatch(cell.strip()) for _, cell in cells()):
        line, cell = next(cells())
        problem = f"{cell[:40]!r} may be two numbers, or one with a decimal comma"
        raise FileError(request.path, f"{problem}; put one in each cell, or pass --decimal ,", line)
    if unclear and "," in unclear[1] and delimiter != ";":
        problem = f"{unclear[1]!r} may have a decimal or a thousands comma; pass --decimal"
        raise FileError(request.path, problem, unclear[0])
    return found or ("," if unclear and "," in unclear[1] else ".")


def _data_rows(path: str, rows: Iterator[Row], layout: Layout) -> Iterator[Row]:
    first_line, width, skipped, _ = layout
    indexed = layout.names is not None
    for line, cells in rows:
        if line < first_line or is_comment_among_rows(cells, width):
            continue
        outside = cells[width:] if indexed else cells[:skipped] + cells[width:]
        if len(cells) < width or any(cell.strip() for cell in outside):
            problem = f"has {len(cells)} cells where the other rows have {width}"
            raise FileError(path, f"{problem}; the row is ragged or the file truncated", line)
        yield line, cells[skipped:width]


def numbers_of(
    request: Request, line: int, cells: list[str], decimal: str, names: list[str]
) -> list[float]:
    path, joined = request.path, "".join(cells)
    if "_" not in joined and joined.isascii() and (decimal == "." or "." not in joined):
        try:
            values = [float(c if decimal == "." else c.replace(",", ".")) for c in cells]
            if math.isfinite(sum(values)):
                return values
        except ValueError:
            pass
    values = []
    for cell in cells:
        if (value := number(cell, decimal)) is None and request.fractions:
            value = fraction(cell)
        if value is None:
            name = f" {shlex.quote(names[len(values)])}" if names and names[len(values)] else ""
            leave_out = f"leave its column out with --ignore-columns{name}"
            if is_missing(cell.strip()):
                problem = f"a value is missing ({cell!r}); fill it in, or {leave_out}"
            elif fraction(cell) is not None:
                problem = f"{cell[:40]!r} may be a date; write it as a decimal, or {leave_out}"
            elif is_number(cell):
                problem = f"{cell[:40]!r} is not a finite number with the decimal mark {decimal!r}"
            else:
                problem = f"{cell[:40]!r} is not a finite number; correct it, or {leave_out}"
                if request.labelled is not False:
                    problem += ", or name it as the labels with --label-column"
            raise FileError(path, problem, line)
        values.append(value)
    return values


def _refuse_cut_label(path: str, labels: list[str], line: int) -> None:
    last, others = labels[-1], set(labels[:-1])
    if last not in others and not is_number(last) and any(o.startswith(last) for o in others):
        raise FileError(path, f"the file seems truncated inside the label {last!r}", line)
