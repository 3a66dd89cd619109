"""The plot of a run's history."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from .._validation import require_choice
from ..ball.theory import with_sketch
from ..run.result import Result
from .figures import AXES, label_below, plain, require_matplotlib, styles


def plot_history(results: Any, against: str = "matvecs", *, ax: Any = None) -> Any:
    """Draw the gap against a counter or "seconds", log-log, and return the axes.

    A line follows a method's own claims. Markers show the gaps that real products have proved.
    `results` is a result, several, a mapping from labels to results, or a race.
    """
    require_choice("against", against, AXES)
    require_matplotlib()
    labelled = _labelled(getattr(results, "results", results))
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot()
    lines = []
    for (label, result), style in zip(labelled, styles(name for name, _ in labelled), strict=True):
        shown = [e for e in result.history if getattr(e, against) > 0 and 0 < e.gap < math.inf]
        xs, gaps = [getattr(entry, against) for entry in shown], [entry.gap for entry in shown]
        # At most two for each doubling, or they would merge into a blot.
        proved = {round(2 * math.log2(xs[i])): i for i, entry in enumerate(shown) if entry.proved}
        text = plain(with_sketch(label, result.sketch))
        lines += ax.plot(xs, gaps, label=text, markevery=list(proved.values()), **style)
    if drawn := [line for line in lines if len(line.get_xdata())]:
        ax.set(xscale="log", yscale="log")
        label_below(ax, drawn)
    ax.set(xlabel=AXES[against], ylabel="gap (line: claimed; markers: proved)")
    ax.grid(alpha=0.25)
    # Hidden, since the lines carry their labels, but there for programs that ask for it.
    ax.legend(lines, [line.get_label() for line in lines]).set_visible(False)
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
