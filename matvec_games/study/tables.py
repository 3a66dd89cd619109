"""Rows of plain values, as text and as CSV."""

import csv
import os
import re
from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_text(lines: Sequence[Sequence[str]], left: int = 1) -> str:
    """Columns of cells. The first `left` of them are set flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    specs = [f"{'<' if place < left else '>'}{width}" for place, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, line, specs)).rstrip() for line in lines)


def write_csv(path: str | os.PathLike[str], rows: Sequence[Row]) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: inert(value) for name, value in row.items()} for row in rows)


def inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. A signed number is none."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    is_formula = value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
