"""Chooses what divides a table's cells, and refuses to guess between two readings that fit.

A mark that is rare inside a cell goes before one that is common there. So a space divides
"Plan 1" only if tabs or commas leave some row of the table unexplained.
"""

import itertools
import re
from collections import Counter
from contextlib import suppress

from .._validation import require_choice
from .cells import is_number
from .comments import is_plain_comment
from .labels import is_missing
from .layout import SAMPLE_ROWS, rows_of
from .request import Request
from .source import FileError

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}  # rarest first
_SAMPLE_CELLS = 40


def delimiter_named(name: str | None) -> str | None:
    if name is None or name in DELIMITERS.values():
        return name
    name = "tab" if name == r"\t" else name
    require_choice("delimiter", name, DELIMITERS)
    return DELIMITERS[name]


def _holds_several_numbers(cell: str) -> bool:
    """Whether another delimiter would find two numbers side by side in it."""
    pieces = re.split(r"\s+" if is_number(cell) else r"[\s;|,]+", cell)[:_SAMPLE_CELLS]
    return len(pieces) > 1 and any(map(all, itertools.pairwise(map(is_number, pieces))))


class _Reading:
    """The first rows under one delimiter.

    Attributes:
        rows: The filled cells of each line that it divides.
        data: The lines that hold a number and have the commonest width of those.
        named: Those of them that open with a word.
    """

    def __init__(self, path: str, text: str, name: str) -> None:
        self.name, self.mark = name, DELIMITERS[name]
        sample: dict[int, list[str]] = {}
        with suppress(FileError):
            sample.update(itertools.islice(rows_of(path, text, self.mark), SAMPLE_ROWS))
        sample = {line: cells for line, cells in sample.items() if not is_plain_comment(cells[0])}
        self.rows = {
            line: [cell.strip() for cell in cells if cell.strip()]
            for line, cells in sample.items()
            if len(cells) > 1
        }
        widths = {
            line: len(row)
            for line, row in self.rows.items()
            if any(map(is_number, self.cells({line})))
        }
        counts = Counter(width for width in reversed(widths.values()) if width > 1)
        self.width = counts.most_common(1)[0][0] if counts else 0
        self.data = {line for line, width in widths.items() if width == self.width}
        self.named = {line for line in self.data if not is_number(self.rows[line][0])}
        last = sample[max(sample)] if sample else []
        if len(last) == 1 and is_number(last[0]) and self.data == self.named:
            self.rows, self.data = {}, set()  # one column, under a header such as "sensor 1"

    def cells(self, lines: set[int]) -> list[str]:
        return [cell for line in lines for cell in self.rows[line][:_SAMPLE_CELLS]]

    def most_words(self, lines: set[int]) -> int:
        return max(
            sum(not (is_number(cell) or is_missing(cell)) for cell in self.cells({line}))
            for line in lines
        )

    def above(self, start: int, *widths: int) -> set[int]:
        """The earlier lines that have so many cells."""
        return {line for line, row in self.rows.items() if line < start and len(row) in widths}


def find_delimiter(request: Request, text: str, words: int = 1) -> str:
    """For a table that has up to so many cells of words in a row."""
    if request.delimiter is not None:
        return request.delimiter
    if hint := re.match(r'"?sep=([\t;|,])', text):
        return hint.group(1)
    readings = [_Reading(request.path, text, name) for name in DELIMITERS]
    if not (fitting := [reading for reading in readings if reading.data]):
        return max(readings[:-1], key=lambda each: (len(each.rows), each.mark == ",")).mark
    best = fitting[0]
    for rival in fitting[1:]:
        best = _better(request, best, rival, words)
    if best.mark == " " and '"' not in text:
        _refuse_split_labels(request.path, best)
    return best.mark


def _better(request: Request, first: _Reading, rival: _Reading, words: int) -> _Reading:
    """`first` has the rarer mark, and stays unless the rival explains more."""
    shared = first.data & rival.data
    disputed = {line for line in shared if first.rows[line] != rival.rows[line]}
    gained = {
        line
        for line in rival.data - first.data
        if line not in first.rows or any(map(_holds_several_numbers, first.cells({line})))
    }
    titles = {line for line in gained & rival.named if line < min(first.data)}
    if (disputed or not first.named) and len(titles) <= len(shared):
        gained -= titles  # such as "Table 1"
    # A row that the rival cuts to another width speaks for `first`, as does a row that it misses.
    lead = len(gained) - len(first.data - rival.data)
    if lead or not disputed:
        return rival if lead > 0 else first

    has_header = bool(first.above(min(shared), first.width, first.width - 1))
    rival_has_header = bool(rival.above(min(shared), rival.width) - first.rows.keys())
    if (has_header and not rival_has_header) or rival.most_words(shared) > words:
        return first
    is_rival_favoured = rival_has_header and not has_header
    crowded = [cell for cell in first.cells(disputed) if _holds_several_numbers(cell)]
    if rival.mark == " ":
        marked = [cell for cell in rival.cells(disputed) if first.mark in cell]
        if not all(is_number(cell) and re.fullmatch(r"[^,]*,[^,]+", cell) for cell in marked):
            return first  # spaces would leave a mark that is no decimal comma
        is_in_doubt = bool(marked or crowded)
        is_rival_favoured |= bool(marked) and request.decimal == ","
    else:
        is_in_doubt = any(rival.mark in cell and not is_number(cell) for cell in crowded)
    if is_in_doubt and (is_rival_favoured or first.most_words(shared) > words):
        return rival
    if not (is_in_doubt or is_rival_favoured):
        return first
    line = min(disputed)
    ways = " or as ".join(f"{each.rows[line][:6]} by {each.name}s" for each in (first, rival))
    advice = f"pass --delimiter {first.name} or --delimiter {rival.name}"
    raise FileError(request.path, f"is ambiguous: it reads as {ways}; {advice}", line)


def _refuse_split_labels(path: str, spaced: _Reading) -> None:
    """Labels such as "1 star" leave the header one name short, and a number that tells the word."""
    lines = spaced.data - spaced.named
    ends = {(spaced.rows[line][-2], spaced.rows[line][-1]) for line in lines}
    if (
        lines
        and spaced.above(min(lines), spaced.width - 1)
        and not spaced.above(min(lines), spaced.width)
        and all(count.isdigit() and not is_number(word) for count, word in ends)
        and len(dict(ends)) == len(ends)
    ):
        problem = f"{' '.join(spaced.rows[min(lines)][-2:])[:40]!r} may be one label or two cells"
        raise FileError(path, f"{problem}; quote it, or pass --delimiter space", min(lines))
