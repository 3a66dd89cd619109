"""Run the experiments, and write each one's table and figure."""

import argparse
import importlib
import sys
from pathlib import Path

from matvec_games.run.bar import shared_bar

from . import entrants
from .study import SIZES, Study

THEORY: tuple[str, ...] = ("products", "work_depth", "rounds", "table1", "reuse", "sketches")
THEORY += ("resisting", "real_data")
BENCHMARKS = ("black_box", "growth", "stored", "soft_margin", "transforms", "kernels", "waiting")
PROBLEMS = ("raw", "blocks", "workers", "classifiers", "logistic", "kernel_svm", "zero_sum")
INVERSE = ("inverse", "inverse_growth", "imaging")
SCALE = ("sharded", "memory_cap")
NAMES = (*THEORY, *BENCHMARKS, *PROBLEMS, *INVERSE, *SCALE)
RACES = ("black_box", "zero_sum", *INVERSE)  # each lists its ENTRANTS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)} (all)")
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="labelled data sets to use")
    parser.add_argument("--out", type=Path, default=Path("results"), metavar="FOLDER")
    parser.add_argument("--plugin", metavar="MODULE", help="adds to experiments.entrants")
    parser.add_argument(
        "--methods", nargs="+", default=[], metavar="METHOD", help="for those on the paper"
    )
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="METHOD", help="measure these again, and no others"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no experiment {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data {arguments.data} is not a folder")
    try:
        if arguments.plugin:
            importlib.import_module(arguments.plugin.removesuffix(".py"))
        scripts = {n: importlib.import_module(f"experiments.{n}") for n in arguments.names or NAMES}
    except ModuleNotFoundError as error:
        parser.error(f"{error}; check --plugin, and install the extras: pip install -e '.[dev]'")
    known = entrants.METHODS
    methods = [
        m for word in arguments.methods for m in ([word] if word in known else word.split(","))
    ]
    if unknown := set(methods) - set(known):
        parser.error(f"no method {', '.join(sorted(unknown))}; choose from {'; '.join(known)}")
    if methods and not set(scripts) & set(THEORY):
        parser.error(f"--methods applies only to {', '.join(THEORY)}")
    if arguments.only and not set(scripts) <= set(RACES):
        parser.error(f"--only applies only to {', '.join(RACES)}")
    racing = {m for script in scripts.values() for m in getattr(script, "ENTRANTS", ())}
    if unknown := set(arguments.only) - racing:
        parser.error(f"no method {', '.join(sorted(unknown))}; choose from {sorted(racing)}")
    settings = arguments.size, arguments.out, arguments.data, methods, arguments.only
    try:
        for name, script in scripts.items():
            with (
                Study(name, *settings) as study,
                shared_bar(name in THEORY and sys.stderr.isatty()),
            ):
                study.save(script.run(study))
    except KeyboardInterrupt:
        sys.exit(
            f"interrupted; {arguments.out} keeps the finished runs, and the same command goes on"
        )


if __name__ == "__main__":
    main()
