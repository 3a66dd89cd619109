"""Do time and memory grow no faster than the problem, at ten times its size?"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import matvec_games as mg

from .drawing import band, panels
from .measuring import BlackBox, megabytes, peak_megabytes, timed
from .study import Row, Study


def _black_box(n: int) -> Row:
    """Both sides grow; the same number of products makes the runs comparable."""
    A = mg.instances.planted_margin(n, n, 0.01, density=20 / n).A
    solve = partial(mg.solve, BlackBox(A), rtol=1e-12, max_matvecs=100)
    result, seconds = timed(solve, 5)
    return {"seconds": seconds / result.counts.matvecs, "peak MB": peak_megabytes(solve)}


def _dense(n: int) -> Row:
    A = np.random.default_rng(0).standard_normal((n, 300))
    A[:, 0] = np.abs(A[:, 0]) + 0.5
    return _stored(A)


def _soft_margin(n: int) -> Row:
    """With the same products at each size, any excess in seconds is X leaving the cache."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 50))
    fit = partial(mg.soft_margin, X, X[:, 0] + rng.standard_normal(n) > 0, fit_intercept=True)
    found, seconds = timed(fit, 10)
    row = {"status": found.result.status.value, "matvecs": found.result.counts.matvecs}
    return row | {"A MB": megabytes(X), "seconds": seconds, "peak MB": peak_megabytes(fit)}


def _sparse(n: int) -> Row:
    return _stored(mg.instances.planted_margin(n, 20_000, 0.1, density=0.003).A)


def _stored(A: Any) -> Row:
    result, seconds = timed(lambda: mg.solve(A), 10)
    row = {"status": result.status.value, "ran": result.method, "A MB": megabytes(A)}
    row["work"] = result.counts.work
    return row | {"seconds": seconds, "peak MB": peak_megabytes(lambda: mg.solve(A))}


def run(study: Study) -> Figure:
    sizes = study.pick([50, 500], [4000, 40_000], [10_000, 100_000, 1_000_000])
    cases: dict[str, tuple[Callable[[int], Row], str, str]] = {
        "subspace, one product (d = n)": (_black_box, "#d62728", "-"),
        "auto, dense (d = 300)": (_dense, "black", "-"),
        "auto, sparse (d = 20,000)": (_sparse, "black", "--"),
        "soft margin, dense (d = 50)": (_soft_margin, "#1f77b4", "-"),
    }
    figure, axes = panels(2)
    for case, (measure, tint, dashes) in cases.items():
        for n in sizes:
            study.measure(partial(measure, n), case=case, n=n)
        for ax, value in zip(axes, ("seconds", "peak MB"), strict=True):
            band(ax, study.where(case=case), "n", value, case, slope=True, color=tint, ls=dashes)
            ax.set_xticks(sizes, [f"{n:,}" for n in sizes])
            ax.set(xlabel="rows", ylabel=value)
            ax.legend(title="slopes; 1 is linear", fontsize=8)
    return figure
