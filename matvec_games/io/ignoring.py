"""Finds the columns to leave out of a file, such as an id or remarks."""

from collections import Counter
from dataclasses import replace

from .comments import is_plain_comment
from .request import Ignored, Request, column_position, folded
from .source import FileError


def find_ignored(request: Request, head: list[list[str]], width: int = 0) -> Ignored:
    """From the first rows of a table, or from the width of a matrix."""
    rows = [[cell.strip() for cell in cells] for cells in head]
    usual = request.usually_ignored
    if not (request.ignore_columns or usual.positions) or not (rows or width):
        return Ignored()
    if rows:
        widths = Counter(len(cells) for cells in rows if not is_plain_comment(cells[0]))
        width = widths.most_common(1)[0][0] if widths else 1
        rows = [[cells[0].lstrip("# "), *cells[1:]] for cells in rows if len(cells) == width]
    if request.ignore_columns:
        return _asked_for(request, rows, width)
    unwanted = {*map(folded, usual.names)}
    expected = {*unwanted, *map(folded, request.names)} - {""}
    if header := next((cells for cells in rows if expected & {*map(folded, cells)}), None):
        # Another case stands in only for a name that is absent, so a feature ID outlives an id.
        unwanted -= {folded(name) for name in usual.names if name in header}
        respelled = {name for name in header if folded(name) in unwanted} - {*request.names}
        return _at(
            [i for i, name in enumerate(header) if name in {*usual.names, *respelled}], header
        )
    return _at(_usual_positions(request, width), [])


def _at(positions: list[int], header: list[str]) -> Ignored:
    ordered = tuple(sorted(set(positions)))
    return Ignored(ordered, tuple(header[i] for i in ordered if header))


def _asked_for(request: Request, rows: list[list[str]], width: int) -> Ignored:
    def row_with(name: str) -> list[str]:
        return next((cells for cells in rows if folded(name) in map(folded, cells)), [])

    header = rows[0] if rows else []
    given = [
        part.strip()
        for entry in request.ignore_columns
        for part in ([entry] if row_with(entry) else entry.split(","))
    ]
    if words := [name for name in given if not name.lstrip("-").isdigit()]:
        header = row_with(words[0]) or header
    names = header if words else []  # or a number in the first row would pass for a name
    ignored = _at([column_position(request.path, name, width, names) for name in given], header)
    if len(ignored.positions) == width:
        raise FileError(request.path, "--ignore-columns leaves no column")
    return ignored


def _usual_positions(request: Request, width: int) -> list[int]:
    """Without a header, only the count of columns can tell which of them are there."""
    positions = request.usually_ignored.positions
    spare = width - (request.width or 0) - len(positions)
    if spare == 1:
        return list(positions)
    if spare != 0:
        return []
    kept = [i for i in range(width + 1) if i not in positions]
    label = kept[request.usual_label_column % len(kept)]
    return [i - (i > label) for i in positions]


def renumbered(request: Request, ignored: Ignored, width: int) -> Request:
    """A label column's number counts the file's columns, and must now count those that are left."""
    given = request.label_column
    if given is None or not ignored.positions:
        return request
    is_number = given.lstrip("-").isdigit()
    position = column_position(request.path, given, width, []) if is_number else -1
    if position in ignored.positions or (not is_number and given in ignored.names):
        raise FileError(request.path, f"the label column {given!r} is also to be left out")
    if not is_number:
        return request
    return replace(
        request, label_column=str(1 + position - sum(i < position for i in ignored.positions))
    )
