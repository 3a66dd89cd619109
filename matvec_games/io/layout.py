"""Finds a table inside delimited text: its rows, and what stands above the first of them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .cells import is_number
from .comments import is_plain_comment
from .labels import is_missing, label_key
from .request import Request
from .source import FileError

Row = tuple[int, list[str]]
SAMPLE_ROWS = 60


def rows_of(path: str, text: str, delimiter: str, without: tuple[int, ...] = ()) -> Iterator[Row]:
    """Rows with their line numbers, except those with nothing in them, less some columns."""
    lines = (match.group() for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif '"' in text:  # spaces after a closing quote mean nothing, but strict parsing refuses them
        trailing = re.compile(rf'" +(?=[{re.escape(delimiter)}\n]|$)')
        lines = (trailing.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            if without and len(cells) > 1 and not is_plain_comment(cells[0]):
                cells = [cell for i, cell in enumerate(cells) if i not in without]
            if any(cell.strip() for cell in cells):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise FileError(path, f"a quoted cell is broken or truncated ({error})", start) from None


def first_rows(path: str, text: str, delimiter: str) -> list[list[str]]:
    return [cells for _, cells in itertools.islice(rows_of(path, text, delimiter), SAMPLE_ROWS)]


class Layout(NamedTuple):
    first_line: int
    width: int
    """Cells in a row of data, without the empty ones that may trail it."""
    skipped: int
    """Leading columns that hold nothing, or only the rows' names."""
    names: list[str] | None


def _filled(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell.strip()) + 1


def _is_data(cells: list[str]) -> bool:
    """A damaged row of numbers must count, or it would be dropped as a title."""
    cells = [cell.strip() for cell in cells if cell.strip()]
    if is_plain_comment(cells[0]):
        return False
    numeric = sum(is_number(cell) or is_missing(cell) for cell in cells)
    return numeric > 0 and numeric >= (len(cells) - 1) / 2


def _is_title(cells: list[str], width: int) -> bool:
    """Such as "Year,2024": it opens with words, and is much narrower than the table."""
    return 2 * _filled(cells) <= width and not is_number(cells[0]) and not is_missing(cells[0])


def find_layout(request: Request, every_row: Callable[[], Iterator[Row]]) -> Layout:
    path, rows = request.path, every_row()
    above: list[Row] = []
    for row in rows:
        if _is_data(row[1]):
            break
        above.append(row)
    else:
        if not above:
            raise FileError(path, "is empty")
        line, cells = above[min(1, len(above) - 1)]
        advice = "encode any text, or leave its columns out with --ignore-columns"
        raise FileError(path, f"no row of numbers, as in {cells[0][:40]!r}; {advice}", line)
    sample = [row, *itertools.islice(rows, SAMPLE_ROWS)]
    width = Counter(_filled(cells) for _, cells in sample).most_common(1)[0][0]
    while len(sample) > 1 and (_is_title(sample[0][1], width) or not _is_data(sample[0][1])):
        above.append(sample.pop(0))
    headings = [row for row in above if _filled(row[1]) >= max(width - 1, min(width, 2))]
    headings = [row for row in headings if _filled(row[1]) <= width + 1]
    if request.header is False and headings:
        sample.insert(0, headings[0])
        headings = []
    elif request.header is not False and not (headings and _filled(headings[0][1]) == width):
        is_forced = request.header and not headings
        if is_forced or _is_numeric_header(request, every_row(), sample):
            headings = [sample.pop(0)]
    if not sample:
        raise FileError(path, "has a header but no rows")
    skipped = min(next(i for i, cell in enumerate(cells) if cell.strip()) for _, cells in sample)
    if not headings:
        return Layout(sample[0][0], width, skipped if len(sample) > 1 else 0, None)
    _refuse_damaged_rows(request, headings, sample)
    line, cells = max(headings, key=lambda row: (_filled(row[1]) == width, -row[0]))
    names = [cell.strip() for cell in cells[: _filled(cells)]]
    if names[0].startswith("#"):
        names = [name for name in (names[0].lstrip("# "), *names[1:]) if name]
    firsts = [cells[0].strip() for _, cells in sample]
    if len(names) == width - 1 and firsts == [str(i + 1) for i in range(len(sample))]:
        names = ["", *names]  # R names no column of row names
    if len(names) > width and len(sample[0][1]) > width and request.labelled is None:
        width = len(names)  # the labels of a test file may be blank
    if len(names) > width and len(sample[0][1]) > width:
        advice = "fill it in, or leave the column out with --ignore-columns"
        raise FileError(path, f"the value of {names[width]!r} is missing; {advice}", sample[0][0])
    if len(names) != width:
        return Layout(sample[0][0], width, skipped, None)
    unnamed = next(i for i, name in enumerate(names) if name)
    is_index = unnamed == skipped + 1 and len({c[skipped] for _, c in sample}) == len(sample)
    if is_index and any(re.search(r"\d[.,]\d", cells[skipped]) for _, cells in sample):
        is_index = False  # a feature that lacks a name
    skipped = unnamed if is_index else min(skipped, unnamed)
    return Layout(sample[0][0], width, skipped, names[skipped:])


def _refuse_damaged_rows(request: Request, headings: list[Row], sample: list[Row]) -> None:
    """A "header" that ends or starts with one of the labels below it is a row with bad cells."""
    for line, cells in headings:
        for end in (0, _filled(cells) - 1):
            below = {row[end].strip() for _, row in sample if end < len(row)}
            if (
                not request.header
                and cells[end].strip() in below - {""}
                and len(below) < len(sample)
            ):
                others = (*cells[:end], *cells[end + 1 :])
                bad = next((cell for cell in others if not is_number(cell)), cells[end])
                problem = f"{bad[:40]!r} is not a number; pass --header if this row is one"
                raise FileError(request.path, problem, line)


def _is_numeric_header(request: Request, rows: Iterator[Row], sample: list[Row]) -> bool:
    """Column numbers, as pandas writes them; other numbers above a word need --header."""
    line, cells = sample[0]
    cells = [cell.strip() for cell in cells[: _filled(cells)]]
    if len(sample) < 3 or len(cells) < 3 or is_missing(cells[-1]):
        return False
    named = cells[1:] if not cells[0] else cells
    counts_up = any(
        named[:-1] == [str(start + i) for i in range(len(named) - 1)] for start in (0, 1)
    )
    below = [row[len(cells) - 1].strip() for _, row in sample[1:] if len(row) >= len(cells)]
    word_over_numbers = not is_number(cells[-1]) and bool(below) and all(map(is_number, below))
    if not counts_up:
        if word_over_numbers and request.labelled is not False:
            problem = f"{cells[-1][:40]!r} stands above numbers; pass --header or --no-header"
            raise FileError(request.path, problem, line)
        return False
    if word_over_numbers or not cells[0]:
        return True
    others = (row for number, row in rows if number > line)
    if any(label_key(row[_filled(row) - 1].strip()) == label_key(cells[-1]) for row in others):
        return False
    return request.labelled or all(any("." in cell for cell in row) for _, row in sample[1:])
