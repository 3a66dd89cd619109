"""`matvec-games reproduce`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..study.claims.plan import SIZES, Plan
from ..study.claims.reproduce import reproduce
from ..study.figures import require_matplotlib
from ..study.jobs import job_count
from .arguments import add_command
from .output import Exit, require_writable

_EXAMPLES = """\
  matvec-games reproduce --out paper
  matvec-games reproduce --out paper --size full --jobs 4"""


def register(commands: Any) -> None:
    summary = "check the paper's claims, and write a page with their figures"
    parser = add_command(commands, "reproduce", summary, _EXAMPLES)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FOLDER", help="for index.html, figures and CSV"
    )
    parser.add_argument(
        "--size",
        choices=SIZES,
        default="quick",
        help="quick (the default) takes a few minutes, and full gives the manual's figures",
    )
    parser.add_argument(
        "--jobs",
        type=int,
        default=1,
        metavar="N",
        help="processes that share the runs (default 1; -1 is one for each core)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> Exit:
    require_matplotlib()
    if arguments.jobs < 1 and arguments.jobs != -1:
        raise ValueError(f"--jobs must be at least 1, or -1 for every core, not {arguments.jobs}")
    out, page = arguments.out, arguments.out / "index.html"
    out.mkdir(parents=True, exist_ok=True)
    require_writable([str(page)], [])
    arguments.checkpoint = out / "runs.jsonl"  # `main` names it after Ctrl-C
    plan = Plan(arguments.size, arguments.checkpoint, job_count(arguments.jobs))
    print(reproduce(plan, out, progress=sys.stderr.isatty()))
    print(f"\nThe figures are in {page}.")
    return Exit.SOLVED
