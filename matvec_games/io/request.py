"""How a file is to be read, and what reading it gives."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import NamedTuple

from .._types import Matrix
from .source import FileError


class Ignored(NamedTuple):
    """The columns that were left out of a file."""

    positions: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    """Empty if the file had no header."""


@dataclass(frozen=True)
class Request:
    """How to read a file. None means: tell from the file."""

    path: str
    labelled: bool | None = False
    """None: labelled if it has one column more than `width`."""
    width: int | None = None
    names: tuple[str, ...] = ()
    """The features expected, so that the one other column of a header is the label."""
    format: str | None = None
    encoding: str | None = None
    label_column: str | None = None
    usual_label_column: int = -1
    header: bool | None = None
    decimal: str | None = None
    index_base: int | None = None
    transpose: bool = False
    ignore_columns: tuple[str, ...] = ()
    """Columns to leave out, each a header's name or a number from 1."""
    usually_ignored: Ignored = field(default_factory=Ignored)
    """What a model's training file left out. It is left out here too, if it is there."""
    delimiter: str | None = None
    fractions: bool = False
    """Whether 1/2 is a number, as in a game. Among features it may be a date."""

    def label_position(self, columns: int, names: list[str] | None = None) -> int | None:
        """Which of so many columns holds the labels, if any."""
        given = self.label_column
        if self.labelled is False or (self.labelled is None and columns == self.width):
            return None
        if self.labelled is None and columns - 1 != self.width:
            problem = f"has {columns} columns; the model needs {self.width}, or one more for labels"
            advice = "; leave others out with --ignore-columns" * (columns > (self.width or 0))
            raise FileError(self.path, problem + advice)
        if columns < 2:
            raise FileError(self.path, "has one column; it needs features and a label")
        if given is None:
            expected = set(self.names)
            others = [i for i, name in enumerate(names or []) if name not in expected]
            return others[0] if len(others) == 1 else self.usual_label_column % columns
        return column_position(self.path, given, columns, names or [])


def column_position(path: str, given: str, columns: int, names: list[str]) -> int:
    """From a header's name, a number from 1, a negative one from the end, "first" or "last"."""
    if given in names:
        return names.index(given)
    found = {i for i, name in enumerate(names) if folded(name) == folded(given)}
    number = {"first": "1", "last": "-1"}.get(given, given)
    if re.fullmatch(r"-?[0-9]{1,9}", number) and 1 <= abs(int(number)) <= columns:
        found.add(int(number) - 1 if int(number) > 0 else columns + int(number))
    if len(found) == 1:
        return found.pop()
    problem = (
        f"has several columns that {given!r} may mean" if found else f"has no column {given!r}"
    )
    raise FileError(path, f"{problem}; give a header's name or a number 1 to {columns}")


def folded(name: str) -> str:
    """A column's name, whatever its letter case and Unicode form."""
    return unicodedata.normalize("NFD", name).casefold()


@dataclass
class Dataset:
    """The content of a data file.

    Attributes:
        X: The samples, one a row, as an array or a CSR matrix.
        labels: Each sample's label as text, or None if the file has none. Labels that are the
            same text in different Unicode forms are given the first of those forms.
        feature_names: The names of X's columns; empty unless the file has a header.
    """

    X: Matrix
    labels: list[str] | None = None
    feature_names: list[str] = field(default_factory=list)
    label_column: int = -1
    index_base: int | None = None
    """Set for svmlight files, whose width is only that of their last entry."""
    label_lines: dict[str, int] = field(default_factory=dict, repr=False)
    """The line on which each label first appears; for a binary file, its row."""
    ignored: Ignored = field(default_factory=Ignored)

    @property
    def names(self) -> list[str]:
        return self.feature_names
