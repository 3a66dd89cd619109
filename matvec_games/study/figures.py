"""The figures' common parts: few lines, each with its own style, and labelled where it ends."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

AXES = {
    "matvecs": "products with A and its transpose",
    "seconds": "seconds",
    "rounds": "rounds",
    "row_reads": "rows read",
    "work": "work (multiply-adds)",
    "depth": "depth",
}
MOST_LINES = 6
# The first six are told apart with any colour vision.
_COLOURS = ["#0072b2", "#d55e00", "#008a64", "#000000", "#b8568c", "#b98000"]
_COLOURS += ["#3aa0d8", "#6a3d9a", "#8c564b", "#667722", "#e7298a", "#555588"]
_MARKERS = "osD^vP<>Xph*"
_USUAL_SLOTS = {"ball-fmm": 0, "Theorem 1.2": 0, "ball-svrg": 1, "Theorem 1.3": 1}
_USUAL_SLOTS |= {"mirror-prox": 2, "auto": 3, "subspace": 3, "restarted-fista": 4}
_USUAL_SLOTS |= {"dual-momentum": 5, "no sketch": 5}
_GREY = "#707070"
_FONT, _LABEL_HEIGHT = 10, 0.062  # the second as a share of the axes

Points = Sequence[tuple[float, Sequence[float]]]
"""Each x, with the values that the seeds gave there."""


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "plotting needs matplotlib, the extra matvec-games[plot]: pip install matplotlib, "
            "or in a checkout pip install '.[plot]'"
        ) from error


def plain(label: object) -> str:
    """Labels are not TeX."""
    return str(label).replace("$", r"\$")


def styles(labels: Iterable[str]) -> list[dict[str, Any]]:
    """A colour and a marker for each label: a method's usual ones, or else ones not in use.

    Every other line is dashed and on top, and markers are hollow, so that equal lines both show.
    """
    usual = [_USUAL_SLOTS.get(label) for label in labels]
    spare = (slot for slot in range(2 * len(usual)) if slot not in usual)
    slots = [next(spare) if s is None or s in usual[:at] else s for at, s in enumerate(usual)]
    return [
        {
            "color": _COLOURS[slot % len(_COLOURS)],
            "marker": _MARKERS[(slot + slot // len(_COLOURS)) % len(_MARKERS)],
            "markerfacecolor": "none",
            "linestyle": (0, (3, 3)) if place % 2 else "-",
            "zorder": 3 + place % 2,
        }
        for place, slot in enumerate(slots)
    ]


def colour(method: str) -> str:
    return str(styles([method])[0]["color"])


def stacked(count: int) -> tuple[Any, list[Any]]:
    """A figure as wide as a page, with its panels one above the other."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure((8, 3.9 * count), layout="constrained")
    return figure, list(figure.subplots(count, squeeze=False).ravel())


def draw_lines(
    ax: Any,
    lines: Mapping[str, Points],
    *,
    texts: Mapping[str, str] | None = None,
    guides: Mapping[str, tuple[float, float | None]] | None = None,
) -> None:
    """Each line's median and range over the seeds, log-log, with its text in the right margin.

    A guide is a slope and its height at x = 1. One without a height is put below all the data.
    """
    drawn = []
    points: list[tuple[float, float]] = []
    for (label, line), style in zip(lines.items(), styles(lines), strict=True):
        xs = [x for x, _ in line]
        low, middle, high = ([np.percentile(ys, q) for _, ys in line] for q in (0, 50, 100))
        drawn += ax.plot(xs, middle, label=plain((texts or {}).get(label, label)), **style)
        ax.fill_between(xs, low, high, color=style["color"], alpha=0.15, linewidth=0)
        points += zip(xs, low, strict=True)
    if points:
        ax.set(xscale="log", yscale="log")
        span = np.array([min(points)[0], max(points)[0]])
        for text, (slope, height) in (guides or {}).items():
            height = height or min(y / x**slope for x, y in points) / 3
            drawn += ax.plot(span, height * span**slope, ":", color=_GREY, label=text)
        _readable_ticks(ax.xaxis, *ax.get_xlim())
        _readable_ticks(ax.yaxis, *ax.get_ylim())
    ax.grid(alpha=0.25)
    ax.spines[["top", "right"]].set_visible(False)
    label_beside(ax, drawn)


def _readable_ticks(axis: Any, low: float, high: float) -> None:
    """Over a short range, powers of ten alone would leave an axis with one number."""
    from matplotlib import ticker

    if high < 300 * low and high < 1e6:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def _end(ax: Any, line: Any) -> tuple[float, float]:
    """Where a line ends, as shares of the axes. One without points ends at the top."""
    if not len(line.get_xdata()):
        return 1.0, 1.0
    ax.autoscale_view()
    x, y = (ax.transScale + ax.transLimits).transform(line.get_xydata()[-1])
    return float(x), float(y)


def _label(ax: Any, line: Any, place: tuple[float, float], side: str) -> None:
    """The line's label at a place in shares of the axes, with a thread to the line's end."""
    tint, shares = line.get_color(), ax.transAxes
    text = {"color": tint, "size": _FONT, "ha": side, "va": "center"}
    ax.text(*place, f" {line.get_label()} ", transform=shares, **text)
    if len(line.get_xdata()):
        thread = {"arrowstyle": "-", "color": tint, "linewidth": 0.5, "alpha": 0.6, "shrinkB": 5}
        ax.annotate("", line.get_xydata()[-1], place, textcoords=shares, arrowprops=thread)


def label_beside(ax: Any, lines: Sequence[Any]) -> None:
    """Labels in the right margin, each as near to its line's end as the others allow."""
    from scipy.optimize import isotonic_regression

    lines = sorted(lines, key=lambda line: _end(ax, line)[1])
    room = _LABEL_HEIGHT * np.arange(len(lines))
    wanted = np.array([_end(ax, line)[1] for line in lines]) - room
    heights = np.minimum(isotonic_regression(wanted).x, 1 - room.max(initial=0)) + room
    for line, height in zip(lines, heights, strict=True):
        _label(ax, line, (1.0, height), "left")


def label_below(ax: Any, lines: Sequence[Any]) -> None:
    """For lines that fall to one level: labels in steps under their ends, where none can cross."""
    ax.autoscale_view()
    share = min(_LABEL_HEIGHT * (len(lines) + 0.3), 0.6)
    bottom, top = map(math.log, ax.get_ylim())
    # As a data limit, so that the axes still follow whatever is drawn on them later.
    lowest = math.exp(top - (top - bottom) / (1 - share))
    ax.update_datalim([(lines[0].get_xdata()[-1], lowest)])
    for place, line in enumerate(sorted(lines, key=lambda line: -_end(ax, line)[0])):
        across = _end(ax, line)[0]
        height = share * (place + 0.8) / (len(lines) + 0.3)
        _label(ax, line, (across, height), "right" if across > 0.2 else "left")
