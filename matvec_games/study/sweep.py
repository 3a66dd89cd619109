"""Sweeps methods over games, to measure how their costs grow with 1/eps."""

import itertools
import math
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._validation import require_choice, require_integer, require_positive
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..run.bar import shared_bar
from .entrants import (
    COUNTERS,
    Methods,
    chosen_game,
    labelled,
    require_entrants,
    row_of,
    shown_label,
)
from .figures import AXES, MOST_LINES, Points, draw_lines, stacked
from .journal import Journal, fingerprint, key_of
from .slope import Estimate, fitted_slope
from .tables import Row, as_text, write_csv

_SHOWN = ("matvecs", "rounds", "work", "depth")


@dataclass(frozen=True, repr=False)
class Sweep:
    """The runs of a sweep. It prints as a table of exponents.

    Attributes:
        rows: A dictionary for each run, ready for `pandas.DataFrame`: its method, game (from 0),
            eps, seed, status, counters, bounds, seconds and sketch.
    """

    rows: list[Row]

    def _by_label(self) -> dict[str, list[Row]]:
        labels = dict.fromkeys(row["method"] for row in self.rows)
        return {label: [row for row in self.rows if row["method"] == label] for label in labels}

    def points(self, label: str, counter: str = "matvecs") -> Points:
        """Each game's 1/eps, with the seeds' counts.

        A game is left out unless every seed solved it, or only the lucky seeds would count.
        """
        require_choice("label", label, by_label := self._by_label())
        numbers = [name for name, cell in self.rows[0].items() if isinstance(cell, int | float)]
        require_choice("counter", counter, numbers)
        games: dict[tuple[float, int], list[Row]] = {}
        for row in by_label[label]:
            games.setdefault((1 / row["eps"], row["game"]), []).append(row)
        return [
            (x, [row[counter] for row in rows])
            for (x, _), rows in sorted(games.items())
            if all(row["status"] == "solved" and row[counter] > 0 for row in rows)
        ]

    def slope(self, label: str, counter: str = "matvecs") -> Estimate:
        """The exponent of 1/eps in a counter or "seconds", as `value`, `low` and `high`.

        It is the least-squares slope through the solved games on log-log axes, with Student's 95%
        interval. The seeds of a game count as one point, so a finite interval takes three games.
        """
        if (slope := self._slope(label, counter)) is None:
            raise ValueError(
                f"a slope takes solved games of two different eps, with {counter} above 0; "
                f"{label!r} has fewer"
            )
        return slope

    def _slope(self, label: str, counter: str) -> Estimate | None:
        points = self.points(label, counter)
        return fitted_slope(points) if len({x for x, _ in points}) > 1 else None

    def plot(self, counter: str = "matvecs", *, guide: float | None = None, ax: Any = None) -> Any:
        """Draw a counter against 1/eps, and return the matplotlib figure.

        Lines are medians, and bands the seeds' range. More than six lines are shared out among
        panels, unless `ax` is given. `guide` is a slope to draw below the data.
        """
        by_label, texts = self._by_label(), {}
        for label, rows in by_label.items():
            slope = self._slope(label, counter)
            texts[label] = shown_label(rows) + (f": slope {slope.value:.2f}" if slope else "")
            texts[label] += "" if self.points(label, counter) else ": nothing solved"
        guides = {} if guide is None else {f"slope {guide:.2f}": (guide, None)}
        panels = math.ceil(len(by_label) / (MOST_LINES - len(guides)))
        axes = stacked(panels)[1] if ax is None else [ax]
        each = math.ceil(len(by_label) / len(axes))
        for place, panel in enumerate(axes):
            labels = list(by_label)[place * each : (place + 1) * each]
            lines = {label: self.points(label, counter) for label in labels}
            draw_lines(panel, lines, texts=texts, guides=guides)
            panel.set(xlabel="1 / eps", ylabel=AXES.get(counter, counter))
        return axes[0].figure

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_csv(path, self.rows)

    def __repr__(self) -> str:
        lines = [["exponent of 1/eps", "solved", *_SHOWN]]
        for label, rows in self._by_label().items():
            solved = f"{sum(row['status'] == 'solved' for row in rows)}/{len(rows)}"
            slopes = (str(self._slope(label, counter) or "-") for counter in _SHOWN)
            lines.append([shown_label(rows), solved, *slopes])
        return as_text(lines)


def sweep(
    games: Iterable[tuple[Any, float]],
    methods: Methods,
    *,
    seeds: int | Iterable[int] = 3,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    zero_sum: bool = False,
    **solve_options: Any,
) -> Sweep:
    """Solve every game by every method with every seed, to see how the costs grow with 1/eps.

    Args:
        games: Pairs (A, eps), where A is anything that `solve` takes.
        methods: Names or settings objects, your own included, or a mapping from labels to either.
        seeds: How many seeds, or the seeds themselves.
        checkpoint: A file that keeps each finished run, so that the same call carries on. It
            costs one product a game, to recognise it.
        progress: Show a bar on standard error. By default it shows on a terminal.
        zero_sum: The games are those of `solve_zero_sum`.
        **solve_options: For every run, such as `row_norm`, or `max_matvecs` to stop a slow method.
            `x_cost` and `y_cost`, or `loss` and `penalty`, are the costs of every game.

    Raises:
        KeyboardInterrupt: Like any error from a run, it carries the finished runs as `.sweep`.
    """
    for name, advice in {"eps": "each game", "rtol": "each game's eps", "seed": "seeds"}.items():
        if name in solve_options:
            raise TypeError(f"sweep takes no {name}; that comes from {advice}")
    entrants, chosen = labelled(methods), _seeds(seeds)
    posed = [_posed(game) for game in games]
    if not posed:
        raise ValueError("games is empty; give at least one pair (A, eps)")
    entry, pose = chosen_game(zero_sum, solve_options)
    for oracle, _ in posed:
        require_entrants(oracle, entrants.values(), pose)
    journal, found = Journal(checkpoint), Sweep([])
    # Now, since a method may change as it runs. A callback matters only to the runs that it stops.
    shared = solve_options | {"callback": None, "zero_sum": zero_sum}
    settings = {label: key_of(method, shared) for label, method in entrants.items()}
    marks = [fingerprint(oracle) if journal.path else None for oracle, _ in posed]
    runs = list(itertools.product(enumerate(posed), entrants, chosen))
    is_shown = sys.stderr is not None and sys.stderr.isatty() if progress is None else progress
    try:
        with shared_bar(is_shown) as set_title:
            for (game, (oracle, eps)), label, seed in runs:
                set_title(f"run {len(found.rows) + 1} of {len(runs)}")
                key = key_of(marks[game], eps, label, settings[label], seed)
                row = journal.rows.get(key, {})
                if not row.keys() >= {"status", "sketch", *COUNTERS}:
                    options = {"method": entrants[label], "seed": seed, "progress": is_shown}
                    row = row_of(entry(oracle, eps=eps, **options, **solve_options))
                    if row["status"] != "stopped":
                        journal.add(key, row)
                found.rows.append({"method": label, "game": game, "eps": eps, "seed": seed} | row)
    except BaseException as error:
        _note_kept(error, found, len(runs), journal.path)
        raise
    return found


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    if not isinstance(seeds, Iterable):
        require_integer("seeds", 0 if seeds is None else seeds, 1)
        return list(range(seeds))
    if not (chosen := list(seeds)):
        raise ValueError("seeds is empty; give at least one")
    for seed in chosen:
        require_integer("each of seeds", seed, 0)
    return [int(seed) for seed in chosen]


def _posed(game: Any) -> tuple[Oracle, float]:
    if not isinstance(game, tuple | list) or len(game) != 2 or game[1] is None:
        raise TypeError(f"each game must be a pair (A, eps), not this {type(game).__name__}")
    require_positive("eps", game[1])
    return as_oracle(game[0]), float(game[1])


def _note_kept(error: BaseException, found: Sweep, total: int, path: str | None) -> None:
    vars(error)["sweep"] = found
    if isinstance(error, KeyboardInterrupt):  # in place of the advice for a single run
        error.__notes__ = [
            f"Kept: {len(found.rows)} of {total} runs, as this error's .sweep "
            "(at a prompt, sys.last_value.sweep).",
            f"To go on, repeat the call: its progress is in {path}."
            if path
            else "The same call starts afresh; with checkpoint=PATH, a sweep can go on.",
        ]
