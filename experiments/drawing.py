"""The figures' common parts."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from matvec_games.study.figures import colour, plain, styles

from .study import Row


def panels(columns: int, rows: int = 1, size: tuple[float, float] = (5, 4)) -> tuple[Figure, Any]:
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def band(ax: Any, rows: list[Row], x: str, y: str, label: str, **style: Any) -> None:
    """The median over seeds and their range, log-log. A `slope` style adds the fitted slope."""
    groups: dict[float, list[Any]] = defaultdict(list)
    for row in rows:
        groups[row[x]].append(row[y] if row.get("status", "solved") == "solved" else None)
    xs = sorted(at for at in groups if None not in groups[at])  # or only lucky seeds would count
    if not xs:
        return
    low, middle, high = np.array([np.percentile(groups[at], [0, 50, 100]) for at in xs]).T
    style = {"color": colour(label), "marker": "o", "markersize": 3} | style
    if style.pop("slope", False) and len(xs) > 1:
        fitted = round(float(np.polyfit(np.log(xs), np.log(middle), 1)[0]), 2)
        label = f"{label} ({fitted:.2f})"
        for row in rows:
            row[f"slope of {y}"] = fitted
    ax.loglog(xs, middle, label=plain(label), **style)
    ax.fill_between(xs, low, high, color=style["color"], alpha=0.2, linewidth=0)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(visible=True, alpha=0.3)


def bars(ax: Any, rows: list[Row], case: str, value: str, unit: str, by: str = "method") -> None:
    """One group of bars a case, on a log scale if need be. Hollow bars are runs that fell short."""
    values = [row[value] for row in rows] or [1]
    cases, names = (list(dict.fromkeys(row[key] for row in rows)) for key in (case, by))
    height = 0.8 / max(len(names), 1)
    for slot, (name, style) in enumerate(zip(names, styles(names), strict=True)):
        own = [row for row in rows if row[by] == name]
        tint = style["color"]
        ax.barh(
            [cases.index(row[case]) - 0.4 + (slot + 0.5) * height for row in own],
            [row[value] for row in own],
            0.9 * height,
            color=[tint if row.get("status", "solved") == "solved" else "none" for row in own],
            edgecolor=tint,
            log=max(values) > 50 * min(values) > 0,
        )
        ax.plot([], [], "s", color=tint, label=plain(name))
    ax.set_yticks(range(len(cases)), [plain(name) for name in cases])
    ax.set(xlabel=unit, ylim=(len(cases) - 0.5, -0.5 - 1e-9))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(axis="x", alpha=0.3)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=9)
