"""What counts as a comment in a table or a file of labels.

A label may start with a comment's mark (#1, #red, %age), and so may a spreadsheet's error (#N/A).
So a marked line is a comment only if the mark stands alone, or the line does not fit as data.
"""

from .cells import is_number

_MARKS = "#%"


def is_marked(text: str) -> bool:
    return text.lstrip().startswith(tuple(_MARKS))


def is_plain_comment(text: str) -> bool:
    """Whether the mark is followed by a space, by another mark, or by nothing."""
    return is_marked(text) and not text.lstrip()[1:2].strip(_MARKS + " \t")


def is_comment_among_rows(cells: list[str], width: int) -> bool:
    """A line of numbers is kept even if it is marked, so that no row is lost in silence."""
    if not is_marked(cells[0]) or (len(cells) == width and cells[0][1:2].strip()):
        return False
    return len(cells) == 1 or 2 * sum(map(is_number, cells[1:])) < len(cells) - 1


def without_comments(lines: list[tuple[int, str]], rows: int) -> list[tuple[int, str]]:
    """The numbered lines of a file that should hold one label for each of so many rows."""
    unmarked = [line for line in lines if not is_marked(line[1])]
    if len(unmarked) >= rows:
        return unmarked
    kept = (
        lines if len(lines) == rows else [line for line in lines if not is_plain_comment(line[1])]
    )
    start = 0
    while len(kept) - start > rows and is_marked(kept[start][1]):  # a preamble, such as %objects 9
        if any(text == kept[start][1] for _, text in kept[start + 1 :]):
            break
        start += 1
    return kept[start:]
