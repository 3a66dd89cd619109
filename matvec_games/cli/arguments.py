"""The flags that several commands share."""

import argparse
import sys
from typing import Any

from ..io.delimiter import DELIMITERS, delimiter_named
from ..io.reading import FORMATS, read_dataset
from ..io.request import Dataset, Request
from ..methods import METHODS


def add_command(commands: Any, name: str, summary: str, examples: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=summary,
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    return parser


def add_file_flags(parser: argparse.ArgumentParser, *, labels: bool) -> None:
    add = parser.add_argument_group("reading the file").add_argument
    add("--format", choices=FORMATS, help="for text files (default: told from the content)")
    add("--encoding", metavar="NAME", help="if not UTF-8, UTF-16 or Windows-1252; such as cp1251")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has a header")
    add("--delimiter", metavar="NAME", help=f"between a table's cells: {', '.join(DELIMITERS)}")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a table's decimal mark: . or ,")
    add("--transpose", action="store_true", help="the file's columns are the rows (the samples)")
    add("--index-base", type=int, choices=(0, 1), help="the first index in an svmlight file")
    add(
        "--ignore-columns",
        action="append",
        default=[],
        metavar="COLUMNS",
        help="leave these out: names or numbers from 1, with commas between",
    )
    if labels:
        add("--label-column", metavar="COLUMN", help="a header's name, or a number from 1")
        add("--labels", metavar="FILE", help="read the labels from this file, one a line")


def add_solver_flags(parser: argparse.ArgumentParser, absolute: str) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--method", choices=METHODS, default="auto", metavar="NAME", help=", ".join(METHODS))
    add(absolute, type=float, help="stop at this gap, in the data's units")
    add("--rtol", type=float, help="or at this relative gap (default 1e-4 with neither)")
    add("--max-matvecs", type=int, metavar="N", help="the most products to spend")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--row-norm", type=float, help="a bound on the rows' norms, for methods that need one")
    add("--seed", type=int, default=0)
    add("--checkpoint", metavar="FILE", help="save progress here, and carry on from it")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("method", "rtol", "max_matvecs", "time_limit", "row_norm", "seed", "checkpoint")
    return {name: getattr(arguments, name) for name in names} | {"progress": sys.stderr.isatty()}


def request_from(arguments: argparse.Namespace, **wanted: Any) -> Request:
    """How the flags say to read the command's file. `wanted` holds the defaults."""
    flags = ("format", "encoding", "header", "decimal", "transpose", "index_base", "label_column")
    given = {name: getattr(arguments, name, None) for name in flags}
    wanted |= {name: value for name, value in given.items() if value is not None}
    wanted["delimiter"] = delimiter_named(arguments.delimiter)
    return Request(arguments.file, ignore_columns=tuple(arguments.ignore_columns), **wanted)


def load(arguments: argparse.Namespace, **wanted: Any) -> Dataset:
    return read_dataset(request_from(arguments, **wanted), getattr(arguments, "labels", None))
