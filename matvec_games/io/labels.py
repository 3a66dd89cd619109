"""Labels in files: which are missing, which are one class, and which look like mistakes."""

import math
import re
import unicodedata
import warnings
from collections.abc import Mapping
from contextlib import suppress
from itertools import filterfalse

import numpy as np

from .._types import Array
from .source import FileError

_MISSING = {"", "?", "na", "n/a", "#n/a", "<na>", "nan", "null"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
_MANY_CLASSES = 20  # beyond this, labels that look like measurements are refused
_USUAL_CLASS = 10  # samples; beside such a class, one of a single sample may be a slip
_MOST_WARNINGS = 5


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_unknown(label: str) -> bool:
    key = label_key(label)
    return is_missing(label) or (isinstance(key, float) and not math.isfinite(key))


def require_known(path: str, lines: Mapping[str, int | None]) -> None:
    for label in filter(is_unknown, lines):
        problem = f"the label is missing ({label!r}); fill it in or drop the row"
        raise FileError(path, problem, lines[label])


def checked_label(path: str, label: str, line: int | None) -> str:
    if _CONTROL.search(label):
        raise FileError(path, f"the label {label[:40]!r} holds a control character", line)
    return label


def label_key(label: str) -> float | str:
    """What makes labels one class: +1, 1 and 1.0 are one, as are all Unicode forms of a text."""
    if "_" not in label:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(label.replace(",", ".").replace("\u2212", "-"))
    return unicodedata.normalize("NFC", label)


class Spellings:
    """Checks each label of a file once, and keeps the line on which it first stood."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._kept: dict[str, str] = {}
        self._first_forms: dict[str, str] = {}
        self.lines: dict[str, int] = {}

    def add(self, label: str, line: int) -> str:
        """The label, in the Unicode form in which it first appeared."""
        if label not in self._kept:
            text = unicodedata.normalize("NFC", checked_label(self._path, label, line))
            self._kept[label] = self._first_forms.setdefault(text, label)
            self.lines.setdefault(self._kept[label], line)
        return self._kept[label]


def warn_of_look_alikes(path: str, lines: Mapping[str, int]) -> None:
    """Name the labels that differ only by case, width or a final full stop."""
    first: dict[str, str] = {}
    pairs = []
    for label in filterfalse(is_unknown, lines):
        folded = unicodedata.normalize("NFKC", label).casefold().rstrip(".\u3002")
        other = first.setdefault(unicodedata.normalize("NFKC", folded), label)
        if label_key(other) != label_key(label):
            pairs.append((other, label))
    for pair in pairs[:_MOST_WARNINGS]:
        spelled = " and ".join(f"{label!r} (line {lines[label]})" for label in pair)
        warnings.warn(
            f"{path}: {spelled} are two classes; if they are one, spell them alike", stacklevel=3
        )
    if len(pairs) > _MOST_WARNINGS:
        warnings.warn(f"{path}: {len(pairs) - _MOST_WARNINGS} more labels look alike", stacklevel=3)


def classes_of(path: str, labels: list[str]) -> tuple[list[str], Array]:
    """Each class as first spelled, in order, and each row's class."""
    keys = {label: label_key(label) for label in dict.fromkeys(labels)}
    spelled = {key: label for label, key in reversed(keys.items())}
    ordered = sorted(spelled, key=lambda key: (isinstance(key, str), key))
    if len(ordered) < 2:
        raise FileError(path, "has only one class; a classifier needs at least two")
    code = {key: number for number, key in enumerate(ordered)}
    codes = np.array([code[keys[label]] for label in labels])
    sizes = np.bincount(codes)
    has_fractions = any(isinstance(key, float) and not key.is_integer() for key in ordered)
    mostly_distinct, are_many = 2 * sizes.size > len(labels), sizes.size > _MANY_CLASSES
    problem = (
        f"has {sizes.size} different labels in {len(labels)} rows, like measurements; "
        "name the classes' column with --label-column"
    )
    if are_many and (mostly_distinct or has_fractions):
        raise FileError(path, problem)
    # Whole measurements, such as ages, are many, and unlike numbered classes they have rare ends.
    are_counts = (
        are_many and not isinstance(ordered[-1], str) and 3 * sizes.min() < np.median(sizes)
    )
    if (sizes.size > 2 and (mostly_distinct or has_fractions)) or are_counts:
        warnings.warn(f"{path}: {problem}", stacklevel=2)
    elif sizes.min() == 1 and sizes.max() >= _USUAL_CLASS:
        lonely = spelled[ordered[sizes.argmin()]]
        warnings.warn(f"{lonely!r} has one sample; is it misspelled?", stacklevel=2)
    return [spelled[key] for key in ordered], codes
