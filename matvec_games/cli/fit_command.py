"""`matvec-games fit`."""

import argparse
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..classify.kernel_settings import USUAL_CACHE_SIZE, require_kernel_settings
from ..classify.soft_margin import NEARLY_UNPENALISED
from ..costs.sample_weights import LOSSES
from ..io.labels import classes_of
from .arguments import add_command, add_file_flags, add_solver_flags, load, solver_options
from .fit_report import print_text, report_of
from .output import Exit, print_json, require_writable, tell
from .training import train, with_weights

_EXAMPLES = """\
  matvec-games fit train.csv --model model.npz
  matvec-games fit train.csv -C 1 --standardise --ignore-columns id --model model.npz
  matvec-games fit train.svm.gz -C 10 --loss hinge --kernel rbf --json
  matvec-games fit train.csv -C 1 --loss logistic --model model.npz
  matvec-games fit terms.mtx --transpose --labels classes.txt"""


def register(commands: Any) -> None:
    parser = add_command(commands, "fit", "fit a maximum-margin classifier", _EXAMPLES)
    parser.add_argument("file", metavar="FILE", help="samples with labels")
    parser.add_argument("--model", metavar="FILE.npz", help="write the model here")
    add = parser.add_argument_group("the model").add_argument
    add("-C", type=float, metavar="VALUE", help="fit a soft margin, whose loss has this weight")
    add("--loss", choices=LOSSES, help="with -C (default: squared_hinge)")
    add("--class-weight", metavar="WEIGHTS", help="with -C: balanced, or such as spam=5,ham=1")
    add("--nu", type=float, help="fit the nu-SVM's soft margin")
    add("--no-intercept", action="store_true", help="pass through the origin")
    add("--standardise", "--standardize", action="store_true", help="give each column variance 1")
    add("--kernel", choices=("linear", "rbf", "poly"), default="linear")
    add("--gamma", type=_gamma, help="the kernel's factor: a number, scale (the default) or auto")
    add("--degree", type=int, help="the power of poly (default 3)")
    add("--coef0", type=float, help="the constant of poly (default 0)")
    add(
        "--cache-size",
        type=float,
        default=USUAL_CACHE_SIZE,
        metavar="MB",
        help="for the kernel (default %(default)s)",
    )
    add_solver_flags(parser, "--rho")
    add_file_flags(parser, labels=True)
    parser.set_defaults(run=run)


def _gamma(text: str) -> float | str:
    try:
        return text if text in ("scale", "auto") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, scale or auto, not {text!r}") from None


def _settle_flags(arguments: argparse.Namespace) -> None:
    """Refuse flags that would be ignored, and fill in the defaults."""
    is_soft, kernel = arguments.C is not None, arguments.kernel
    if np.inf == arguments.C:
        if arguments.loss == "logistic":
            raise ValueError(f"-C must be finite; {NEARLY_UNPENALISED}")
        raise ValueError("-C must be finite; leave it out for MaxMarginClassifier's hard margin")
    rules = {
        "loss": (is_soft, "needs -C"),
        "class_weight": (is_soft, "needs -C"),
        "nu": (not is_soft, "and -C ask for different soft margins; give one"),
        "rho": (not is_soft, "is a tolerance on the margin; with -C, use --rtol"),
        "gamma": (kernel != "linear", "needs --kernel rbf or poly"),
        "degree": (kernel == "poly", "needs --kernel poly"),
        "coef0": (kernel == "poly", "needs --kernel poly"),
    }
    for name, (is_allowed, problem) in rules.items():
        if getattr(arguments, name) is not None and not is_allowed:
            raise ValueError(f"--{name.replace('_', '-')} {problem}")
    defaults = {"loss": "squared_hinge", "gamma": "scale", "degree": 3, "coef0": 0.0}
    for name, usual in defaults.items():
        if getattr(arguments, name) is None:
            setattr(arguments, name, usual)
    require_kernel_settings(
        kernel, arguments.gamma, arguments.degree, arguments.coef0, arguments.cache_size
    )


def run(arguments: argparse.Namespace) -> Exit:
    _settle_flags(arguments)
    require_writable([arguments.model], [arguments.file, arguments.labels, arguments.checkpoint])
    dataset = load(arguments, labelled=True)
    classes, codes = classes_of(arguments.labels or arguments.file, dataset.labels or [])
    dataset, classes, codes, weights = with_weights(arguments, dataset, classes, codes)
    with _interrupts_as_flag() as interrupted:
        options = solver_options(arguments) | {"callback": lambda _: interrupted.is_set()}
        trained = train(arguments, dataset, classes, codes, weights, options)
    report = report_of(arguments, dataset, classes, trained)
    if Exit.of(report["status"]) != Exit.SOLVED and not interrupted.is_set():
        reason = f"ended with status {report['status'].value}"
        tell(f"{reason}; this is the best model so far. {trained.advice}".strip())
    try:
        if arguments.model:  # first, so that nothing that follows can lose it
            trained.model.save(arguments.model)
        report["training_accuracy"] = float(np.mean(trained.model.classify(dataset.X)[0] == codes))
    finally:
        (print_json if arguments.json else print_text)(report)
    return Exit.INTERRUPTED if interrupted.is_set() else Exit.of(report["status"])


@contextmanager
def _interrupts_as_flag() -> Iterator[threading.Event]:
    """A first Ctrl-C ends every solve at its next step, which leaves a whole model."""
    flag = threading.Event()

    def handle(*_: object) -> None:
        if flag.is_set():
            raise KeyboardInterrupt
        flag.set()

    previous = signal.signal(signal.SIGINT, handle)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, previous)
