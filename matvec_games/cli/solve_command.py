"""`matvec-games solve`."""

import argparse
import importlib
import os
import sys
from contextlib import redirect_stdout
from functools import reduce
from typing import Any

import numpy as np

from ..io.payoffs import Names, read_payoffs
from ..io.writing import atomic_file, save_pair
from ..oracles import OracleError
from ..run.result import Result
from ..solve import solve, solve_zero_sum
from ..study.figures import require_matplotlib
from ..study.plot import plot_history
from .arguments import (
    add_command,
    add_file_flags,
    add_solver_flags,
    load,
    request_from,
    solver_options,
)
from .output import Exit, print_json, require_writable, tell
from .strategies import print_strategies, strategies_of

_EXAMPLES = """\
  matvec-games solve game.mtx --rtol 1e-6 --save pair.npz
  matvec-games solve payoffs.csv --zero-sum
  matvec-games solve --operator my_module:A --checkpoint run.ckpt --plot gap.png"""
_PLOT_FORMATS = ("png", "pdf", "svg")


def register(commands: Any) -> None:
    parser = add_command(
        commands, "solve", "solve min over |x| <= 1 of max(A x), or a zero-sum game", _EXAMPLES
    )
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="the matrix A")
    source.add_argument(
        "--operator", metavar="MODULE:NAME", help="import A, or a function that returns it"
    )
    parser.add_argument(
        "--zero-sum",
        action="store_true",
        help="A holds the row player's payoffs; find both mixed strategies",
    )
    parser.add_argument("--save", metavar="FILE.npz", help="write x, y, lower and upper")
    parser.add_argument("--plot", metavar="FILE.png", help="draw the history (png, pdf or svg)")
    add_solver_flags(parser, "--eps")
    add_file_flags(parser, labels=False)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    require_writable([arguments.save, arguments.plot], [arguments.file, arguments.checkpoint])
    if arguments.plot:
        require_matplotlib()
        if _suffix(arguments.plot) not in _PLOT_FORMATS:
            raise ValueError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}")
    try:
        with redirect_stdout(sys.stderr):  # an operator's own printing must not spoil the result
            A, names = _source(arguments)
            entry = solve_zero_sum if arguments.zero_sum else solve
            result = entry(A, arguments.eps, **solver_options(arguments))
        code = Exit.of(result.status)
    except (KeyboardInterrupt, OracleError) as error:
        result = getattr(error, "result", None)  # type: ignore[assignment]
        if result is None or not np.isfinite(result.lower):
            raise
        code = Exit.BAD_ORACLE if isinstance(error, OracleError) else Exit.INTERRUPTED
        if code == Exit.BAD_ORACLE:  # `main` has the last word on Ctrl-C
            tell(f"{error}; this is the best pair so far")
    try:
        _save(arguments, result)
    finally:
        _print(arguments, result, names)
    return code


def _source(arguments: argparse.Namespace) -> tuple[Any, Names]:
    if arguments.operator:
        return _import(arguments.operator), Names()
    if arguments.zero_sum:
        return read_payoffs(request_from(arguments))
    dataset = load(arguments, fractions=True)
    if dataset.labels:
        tell("the file's labels are ignored; `fit` separates labelled data")
    return dataset.X, Names()


def _import(reference: str) -> Any:
    module, _, name = reference.partition(":")
    if not module or not name:
        raise ValueError(f"--operator must look like module:name, not {reference!r}")
    sys.path.insert(0, os.getcwd())
    try:
        found = reduce(getattr, name.split("."), importlib.import_module(module))
        is_factory = isinstance(found, type) or (callable(found) and not hasattr(found, "shape"))
        return found() if is_factory else found  # type: ignore[operator]
    except Exception as error:  # the user's own code
        raise ValueError(f"cannot load {reference}: {type(error).__name__}: {error}") from error


def _suffix(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def _save(arguments: argparse.Namespace, result: Result) -> None:
    if arguments.save:
        save_pair(arguments.save, result.x, result.y, result.lower, result.upper)
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        plot_history(result, ax=figure.add_subplot())
        with atomic_file(arguments.plot) as file:
            figure.savefig(file, format=_suffix(arguments.plot), dpi=150)


def _print(arguments: argparse.Namespace, result: Result, names: Names) -> None:
    strategies = strategies_of(result, names) if arguments.zero_sum else {}
    if not arguments.json:
        print(result)
        if strategies:
            print_strategies(strategies)
        return
    fields = ("status", "message", "method", "sketch", "lower", "upper", "gap", "seconds")
    report = {name: getattr(result, name) for name in fields} | strategies
    print_json(
        report | {"shape": [result.y.size, result.x.size], "counts": result.counts.as_dict()}
    )
