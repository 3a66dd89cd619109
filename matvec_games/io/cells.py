"""Numbers as spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'\u2019](?=\d{3}(?!\d))")
_PLAIN = r"[+-]?(?:\d+{0}?\d*|{0}\d+)(?:[eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{1}\d{{3}})+(?:{0}\d*)?"
_NUMBER = {
    mark: re.compile(f"{_PLAIN}|{_GROUPED}".format(re.escape(mark), re.escape(other)), re.ASCII)
    for mark, other in (".,", ",.")
}
_FRACTION = re.compile(
    r"([+-]?) *(?:(\d{1,99}) +)?(\d{1,99}) *[/\u2044] *([+-]?\d{1,99})", re.ASCII
)
_VULGAR = re.compile(r"[\u00bc-\u00be\u2150-\u215e]")
_TRUTH = {"true": 1.0, "false": 0.0}


def _tidy(cell: str) -> str:
    return _SPACES.sub("", cell.strip().replace("\u2212", "-"))


def fraction(cell: str) -> float | None:
    """The value of such as -1/3, 1 1/2 or a fraction's own character."""
    text = _VULGAR.sub(lambda sign: " " + unicodedata.normalize("NFKC", sign[0]), cell)
    if not (match := _FRACTION.fullmatch(text.strip().replace("\u2212", "-"))):
        return None
    whole, above, below = (int(part or 0) for part in match.groups()[1:])
    if not below or (whole and not above < below):
        return None
    return (-1 if match[1] == "-" else 1) * (whole * below + above) / below


def number(cell: str, decimal: str) -> float | None:
    """The cell's value, given the decimal mark; None unless it is a finite number."""
    text = _tidy(cell)
    if not _NUMBER[decimal].fullmatch(text):
        return _TRUTH.get(text.lower())
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return (
        number(cell, ".") is not None or number(cell, ",") is not None or fraction(cell) is not None
    )


def decimal_mark(cells: Iterable[tuple[int, str]]) -> tuple[str | None, tuple[int, str] | None]:
    """The mark shown by the first cell that can be read only one way.

    Failing that, None and the first cell with a mark, such as 1,234, and its line.
    """
    unclear = None
    for line, cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0], None
            if marks and unclear is None:
                unclear = line, cell
    return None, unclear
