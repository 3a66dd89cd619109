"""Plots of histories, with one colour for each method."""

import itertools
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

from ._validation import require_choice
from .run.result import Result

_COLOURS = {
    "auto": "#000000",
    "subspace": "#d62728",
    "read-out": "#c49c94",
    "low-rank-prox": "#006d5b",
    "regret-matching": "#b8860b",
    "restarted-pdhg": "#7b4173",
    "coordinate": "#ff9896",
    "ball-fmm": "#1f77b4",
    "ball-svrg": "#17becf",
    "mirror-prox": "#2ca02c",
    "dual-extrapolation": "#98df8a",
    "smoothing": "#bcbd22",
    "mirror-descent": "#7f7f7f",
    "dual-momentum": "#9467bd",
    "restarted-fista": "#ff7f0e",
    "sublinear-perceptron": "#8c564b",
    "variance-reduced": "#e377c2",
    "ball-stochastic": "#393b79",
}
_OTHERS = ("#637939", "#ad494a", "#5254a3", "#e7ba52")
_AXES = {
    "matvecs": "products with A and its transpose",
    "seconds": "seconds",
    "rounds": "rounds",
    "row_reads": "rows read",
    "work": "work (multiply-adds)",
    "depth": "depth",
}


def colour(method: str) -> str:
    return _COLOURS.get(method) or _OTHERS[zlib.crc32(method.encode()) % len(_OTHERS)]


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "plotting needs matplotlib, the extra matvec-games[plot]: pip install matplotlib, "
            "or in a checkout pip install '.[plot]'"
        ) from error


def plot_history(results: Any, against: str = "matvecs", *, ax: Any = None) -> Any:
    """Draw the gap against a counter or "seconds", log-log, and return the axes.

    A line follows a method's own claims. Dots mark the gaps that real products have proved.
    `results` is a result, several, a mapping from labels to results, or a race.
    """
    require_choice("against", against, _AXES)
    require_matplotlib()
    labelled = _labelled(getattr(results, "results", results))
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot()
    lines, spare = [], itertools.cycle(_OTHERS)
    for label, result in labelled:
        shown = [e for e in result.history if getattr(e, against) > 0 and 0 < e.gap < float("inf")]
        xs, gaps = [getattr(entry, against) for entry in shown], [entry.gap for entry in shown]
        proved = [i for i, entry in enumerate(shown) if entry.proved]
        tint = _COLOURS.get(label) or next(spare)
        lines += ax.plot(
            xs,
            gaps,
            color=tint,
            marker="o",
            markersize=3.5,
            markevery=proved,
        )
    if any(len(line.get_xdata()) for line in lines):
        ax.set(xscale="log", yscale="log")
    ax.set(xlabel=_AXES[against], ylabel="gap (line: claimed; dots: proved)")
    ax.grid(alpha=0.3)
    ax.legend(lines, [label.replace("$", r"\$") for label, _ in labelled])  # labels are not TeX
    return ax


def _labelled(results: Any) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        pairs = [(str(label), result) for label, result in results.items()]
    else:
        several = results if isinstance(results, Iterable) else [results]
        pairs = [(getattr(result, "method", ""), result) for result in several]
    if not pairs or not all(isinstance(result, Result) for _, result in pairs):
        raise TypeError("plot_history takes results of solve, or a race")
    return pairs
