"""What `fit` prints."""

import argparse
from itertools import combinations
from typing import Any

from ..ball.theory import with_sketch
from ..classify.fitting import BinaryFit, first_unsolved
from ..classify.soft_margin import FittedPlanes
from ..io import Dataset
from ..ledger import Counts
from ..methods import METHODS
from .training import Trained

_SEPARABLE = {True: "yes", False: "no, proved", None: "not known"}


def report_of(
    flags: argparse.Namespace, dataset: Dataset, classes: list[str], trained: Trained
) -> dict[str, Any]:
    """With several planes, the summary holds the least margin or the sum of the objectives."""
    sides: list[tuple[str, str | None]] = [(name, None) for name in classes]
    if len(classes) == 2:
        sides = [(classes[1], classes[0])]
    elif flags.kernel != "linear":
        sides = list(combinations(classes, 2))
    if trained.margins:
        planes, summary = _margins(trained.margins, flags.nu)
    else:
        planes, summary = _objectives(trained.soft, flags)
    runs: list[Any] = trained.margins or [fit.result for fit in trained.soft]
    return {
        "n_samples": dataset.X.shape[0],
        "n_features": dataset.X.shape[1],
        "classes": classes,
        "kernel": flags.kernel,
        "method": flags.method,
        # A file's rows are stored, so `auto` never turns to the paper's methods.
        "sketch": getattr(METHODS[flags.method], "sketch", None),
        **summary,
        "status": first_unsolved(runs).status,
        "planes": [
            {"class": name, "against": other} | plane
            for (name, other), plane in zip(sides, planes, strict=True)
        ],
        "counts": sum((run.counts for run in runs), Counts()).as_dict(),
    }


def _margins(
    fits: list[BinaryFit], nu: float | None
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    planes = [
        {
            "separable": fit.separable,
            "margin": fit.margin,
            "margin_bound": fit.margin_bound,
            "nu": nu if fit.penalty is None else None,
            "fell_back": fit.penalty is not None,
            "C": fit.penalty,
            "n_support": fit.support.size,
            "status": fit.status,
        }
        for fit in fits
    ]
    verdicts = {fit.separable for fit in fits}
    return planes, {
        "separable": False if False in verdicts else None if None in verdicts else True,
        "margin": min(fit.margin for fit in fits),
        "margin_bound": min(fit.margin_bound for fit in fits),
    }


def _objectives(
    fits: list[FittedPlanes], flags: argparse.Namespace
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    planes: list[dict[str, Any]] = [
        {
            "objective": float(upper),
            "objective_bound": float(lower),
            "n_support": int(used.sum()),
            "status": fit.result.status,
        }
        for fit in fits
        for upper, lower, used in zip(
            fit.objective, fit.objective_bound, fit.is_support, strict=True
        )
    ]
    totals = {
        name: sum(plane[name] for plane in planes) for name in ("objective", "objective_bound")
    }
    return planes, {"C": flags.C, "loss": flags.loss, **totals}


def print_text(report: dict[str, Any]) -> None:
    print(f"{report['status']}: {report['n_samples']:,} samples, {report['n_features']:,} features")
    for plane in report["planes"]:
        print(f"{plane['class']} against {plane['against'] or 'the rest'}")
        if "objective" in plane:
            bound, kind = (
                plane["objective_bound"],
                f"{report['loss'].replace('_', ' ')}, C = {report['C']:.4g}",
            )
            print(f"  objective  {plane['objective']:.6g}, proved at least {bound:.6g} ({kind})")
        else:
            kind = "hard" if plane["nu"] is None else f"soft, nu = {plane['nu']:.4g}"
            if plane["fell_back"]:
                kind = f"soft: fell back to the squared hinge, C = {plane['C']:.4g}"
            print(f"  separable  {_SEPARABLE[plane['separable']]}")
            bound = f"proved at most {plane['margin_bound']:.6g}"
            print(f"  margin     {plane['margin']:.6g}, {bound} ({kind})")
        print(f"  support    {plane['n_support']:,} rows")
    if "training_accuracy" in report:
        print(f"training accuracy {report['training_accuracy']:.4f}")
    counts, method = report["counts"], with_sketch(report["method"], report["sketch"])
    print(f"{counts['matvecs']:,} products, {counts['row_reads']:,} rows read, by {method}")
