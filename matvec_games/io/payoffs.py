"""A zero-sum game's table, whose first row and column may hold the strategies' names."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._types import Matrix
from .cells import is_number
from .comments import is_plain_comment
from .delimiter import find_delimiter
from .ignoring import find_ignored
from .labels import is_missing
from .layout import Row, rows_of
from .reading import read_dataset, table_text
from .request import Request
from .source import FileError
from .table import find_decimal, numbers_of

_SUMMARIES = {"total", "grand total", "sum", "mean", "average"}


class Names(NamedTuple):
    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()


def read_payoffs(request: Request) -> tuple[Matrix, Names]:
    if (text := table_text(request)) is None:
        return read_dataset(request).X, Names()
    path, delimiter = request.path, find_delimiter(request, text, 1 + len(request.ignore_columns))
    rows = [
        (line, [cell.strip() for cell in cells]) for line, cells in rows_of(path, text, delimiter)
    ]
    widest = max((len(cells) for _, cells in rows if not is_plain_comment(cells[0])), default=0)
    rows = [row for row in rows if not is_plain_comment(row[1][0]) or _is_full(row[1], widest)]
    while len(rows) > 1 and _is_word(rows[0][1][0]) and not any(rows[0][1][1:]):
        is_short = len(rows[0][1]) < widest and delimiter != "," and not _is_word(rows[1][1][0])
        if widest <= 2 and not is_short:
            break  # it may head a single column, or be a row that lacks its payoff
        rows.pop(0)  # a title
    if not rows:
        raise FileError(path, "is empty")
    if len(rows) > 1 and len(rows[0][1]) == len(rows[1][1]) - 1 and request.header is not False:
        is_header = request.header or _is_word(rows[1][1][0])  # R leaves the corner out
        rows[0] = (rows[0][0], [""] * is_header + rows[0][1])
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            problem = f"has {len(cells)} cells where the first row has {len(rows[0][1])}"
            raise FileError(path, f"{problem}; the row is ragged or the file truncated", line)
    ignored = find_ignored(request, [cells for _, cells in rows]).positions
    columns = zip(*(cells for _, cells in rows), strict=True)
    ignored += tuple(i for i, column in enumerate(columns) if not any(column))
    rows = [
        (line, [cell for i, cell in enumerate(cells) if i not in ignored]) for line, cells in rows
    ]
    A, names = _table(request, text, delimiter, rows)
    if delimiter == " " and request.delimiter is None and '"' not in text:
        _refuse_split_names(path, names)
    for name in (*names.rows[-1:], *names.columns[-1:]):
        if name.casefold().rstrip("s:") in _SUMMARIES:
            warnings.warn(
                f"{path}: {name!r} is taken for a strategy; remove it if it is none", stacklevel=2
            )
    return (A.T, Names(*names[::-1])) if request.transpose else (A, names)


def _refuse_split_names(path: str, names: Names) -> None:
    """Plan 1 and Plan 2, cut at their spaces, leave a name twice or a number among the words."""
    if len({*names.rows}) < len(names.rows) or len({*map(is_number, names.columns)}) > 1:
        problem = "spaces may divide its cells, or be part of the strategies' names"
        raise FileError(path, f"{problem}; quote such names, or pass --delimiter space")


def _is_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not (is_number(cell) or is_missing(cell))


def _is_full(cells: list[str], width: int) -> bool:
    """A row of payoffs whose name only looks like a comment, such as "# 1"."""
    return 1 < len(cells) == width and all(map(is_number, cells[1:]))


def _is_title(cell: str) -> bool:
    return _is_word(cell) and cell[0].isalpha() and not cell[1:].isdigit()


def _has_header(request: Request, rows: list[Row]) -> bool:
    (corner, *top), side = rows[0][1], [cells[0] for _, cells in rows[1:]]
    if request.header is not None:
        return request.header
    if len(rows) > 2 and top and rows[0][1] == [str(i) for i in range(1 + len(top))]:
        advice = "pass --header if it names the columns, or --no-header if not"
        warnings.warn(f"{request.path}: the first row counts from 0; {advice}", stacklevel=2)
    if not corner or not top:
        return bool(side) and not is_number(corner)
    if 2 * sum(map(_is_word, top)) > len(top):
        return not is_number(corner)
    # Strategies such as bids have numbers for names, and then only the corner shows it.
    return _is_title(corner) and bool(side) and all(map(is_number, side))


def _table(request: Request, text: str, delimiter: str, rows: list[Row]) -> tuple[Matrix, Names]:
    has_header = _has_header(request, rows)
    side = [cells[0] for _, cells in rows[has_header:]]
    # A damaged number must not pass for a name, so numbers are names only under a clear corner.
    top, are_words = rows[0][1], [_is_word(cell) for cell in side]
    is_under_corner = has_header and (
        not top[0]
        or (_is_title(top[0]) and (2 * sum(are_words) > len(side) or all(map(is_number, top[1:]))))
    )
    skipped = int(len(top) > 1 and (is_under_corner or all(are_words)))
    body, header = rows[has_header:], rows[0][1][skipped:] if has_header else []
    if not body:
        raise FileError(request.path, "has a header but no payoffs")

    def payoffs() -> Iterator[tuple[int, str]]:
        return ((line, cell) for line, cells in body for cell in cells[skipped:])

    # Books print both players' payoffs as 3,7. Bare between semicolons, that is a decimal.
    may_be_pairs = delimiter != ";" or f'"{body[0][1][-1]}"' in text
    decimal = find_decimal(request, text, delimiter, payoffs, may_be_pairs=may_be_pairs)
    plain = replace(request, labelled=False, fractions=True)
    A = np.array(
        [numbers_of(plain, line, cells[skipped:], decimal, header) for line, cells in body]
    )
    return A, Names(tuple(cells[0] for _, cells in body if skipped), tuple(header))
