"""Parses the command line, and turns errors into messages and exit codes."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from .._version import __version__
from ..oracles import OracleError
from . import demo, fit_command, predict_command, reproduce_command, solve_command
from .output import Exit, tell

_EPILOG = """\
examples:
  matvec-games demo
  matvec-games fit train.csv --model model.npz
  matvec-games predict model.npz test.csv
  matvec-games solve --operator my_module:A --rtol 1e-6
  matvec-games reproduce --out paper

exit codes:
  0    solved, or predicted
  1    a limit or a stall ended the run; the best answer is still printed and saved
  2    a bad flag or file
  3    the operator failed or contradicted itself
  130  interrupted; the best answer so far is printed and saved"""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="matvec-games",
        description="Certified matrix games and maximum-margin classifiers.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (demo, solve_command, fit_command, predict_command, reproduce_command):
        command.register(commands)
    return parser


def _after_interrupt(arguments: argparse.Namespace, has_answer: bool) -> str:
    """The last lines after Ctrl-C: what was kept, and how to go on."""
    flags, kept = vars(arguments), "interrupted before there was an answer to keep"
    if has_answer:
        saved = flags.get("save") or flags.get("model")
        kept = "interrupted; the best answer so far is printed"
        kept += f" and saved in {saved}" if saved else ", but not saved"
    if "checkpoint" not in flags:
        return "interrupted"
    if flags["checkpoint"] and os.path.exists(flags["checkpoint"]):
        kept = kept if has_answer else "interrupted"
        return f"{kept}.\nThe progress is kept in {flags['checkpoint']}; the same command goes on."
    return f"{kept}.\nThe same command starts afresh; with --checkpoint FILE, a run can go on."


def main(argv: Sequence[str] | None = None) -> int:
    # Under pythonw both streams are None.
    with redirect_stdout(sys.stdout or io.StringIO()), redirect_stderr(sys.stderr or io.StringIO()):
        return _run(argv)


def _run(argv: Sequence[str] | None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file or pipe gets UTF-8: the system's code page may not hold the user's labels.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            code = arguments.run(arguments)
        sys.stdout.flush()
        if code == Exit.INTERRUPTED:
            tell(_after_interrupt(arguments, has_answer=True))
        return int(code)
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Exit.SOLVED)
    except KeyboardInterrupt:
        code, message = Exit.INTERRUPTED, _after_interrupt(arguments, has_answer=False)
    except OracleError as error:
        code, message = Exit.BAD_ORACLE, f"error: {error}"
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        code, message = Exit.BAD_INPUT, f"error: {where}{error.strerror or error}"
    except (ValueError, TypeError, ImportError, MemoryError) as error:
        code, message = Exit.BAD_INPUT, f"error: {str(error) or 'out of memory'}"
    tell(message)
    return int(code)
