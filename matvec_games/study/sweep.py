"""Sweeps methods over games, to measure how their costs grow with 1/eps."""

import itertools
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._validation import require_choice, require_integer, require_positive
from ..oracles import as_oracle
from ..oracles.base import Oracle
from ..run.bar import progress_bar, shared_bar
from ..run.result import Progress, Result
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
from .jobs import as_finished, job_count, require_portable, shared_pool
from .journal import Journal, key_of_run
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
    n_jobs: int | None = 1,
    **solve_options: Any,
) -> Sweep:
    """Solve every game by every method with every seed, to see how the costs grow with 1/eps.

    Args:
        games: Pairs (A, eps), where A is anything that `solve` takes.
        methods: Names or settings objects, your own included, or a mapping from labels to either.
        seeds: How many seeds, or the seeds themselves.
        checkpoint: A file that keeps each finished run, so that the same call carries on. It
            costs one product for each black box, to recognise it.
        progress: Show a bar on standard error. By default it shows on a terminal.
        zero_sum: The games are those of `solve_zero_sum`.
        n_jobs: The processes that share the runs, or -1 for one on each core. Every run gets its
            own copy of the game, method and options. The rows differ only in their seconds.
        **solve_options: For every run, such as `row_norm`, or `max_matvecs` to stop a slow method.
            `x_cost` and `y_cost`, or `loss` and `penalty`, are the costs of every game.

    Raises:
        KeyboardInterrupt: Like any error from a run, it carries the finished runs as `.sweep`.
    """
    for name, advice in {"eps": "each game", "rtol": "each game's eps", "seed": "seeds"}.items():
        if name in solve_options:
            raise TypeError(f"sweep takes no {name}; that comes from {advice}")
    entrants, chosen, jobs = labelled(methods), _seeds(seeds), job_count(n_jobs)
    posed = [_posed(game) for game in games]
    if not posed:
        raise ValueError("games is empty; give at least one pair (A, eps)")
    entry, pose = chosen_game(zero_sum, solve_options)
    for oracle, _ in posed:
        require_entrants(oracle, entrants.values(), pose)
    if jobs > 1:
        _require_independent(posed, entrants, solve_options)
    journal = Journal(checkpoint)
    # Now, since a method may change as it runs. A callback matters only to the runs that it stops.
    shared = sorted((solve_options | {"callback": None, "zero_sum": zero_sum}).items())
    settings = {
        label: journal.key_of_settings(label, entrants[label], shared) for label in entrants
    }
    marks = [journal.key_of_game(oracle) for oracle, _ in posed]
    heads: list[Row] = []
    keys, rows, tasks = [], {}, {}
    runs = itertools.product(enumerate(posed), entrants, chosen)
    for place, ((game, (oracle, eps)), label, seed) in enumerate(runs):
        heads.append({"method": label, "game": game, "eps": eps, "seed": seed})
        keys.append(key_of_run(marks[game], settings[label], eps, seed))
        if (row := journal.rows.get(keys[place], {})).keys() >= {"status", "sketch", *COUNTERS}:
            rows[place] = row
        else:
            options = {"eps": eps, "method": entrants[label], "seed": seed}
            tasks[place] = partial(entry, oracle, **options, **solve_options)

    def finished() -> Sweep:
        return Sweep([heads[place] | rows[place] for place in sorted(rows)])

    is_shown = sys.stderr is not None and sys.stderr.isatty() if progress is None else progress
    try:
        with shared_bar(is_shown) as set_title, shared_pool(jobs if tasks else 1) as pool:
            set_title(f"run {min(len(rows) + 1, len(heads))} of {len(heads)}")
            for place, row in _measured(tasks, pool, is_shown):
                rows[place] = row
                if row["status"] != "stopped":
                    journal.add(keys[place], row)
                set_title(f"run {min(len(rows) + 1, len(heads))} of {len(heads)}")
    except BaseException as error:
        _note_kept(error, finished(), len(heads), journal.path if journal.is_writable else None)
        raise
    return finished()


def _measured(
    tasks: Mapping[int, Callable[..., Result]], pool: Any, is_shown: bool
) -> Iterator[tuple[int, Row]]:
    if pool is None:
        yield from ((place, row_of(task(progress=is_shown))) for place, task in tasks.items())
        return
    remote = {place: partial(_in_worker, task) for place, task in tasks.items()}
    for place, (row, last) in as_finished(pool, remote):
        yield place, row
        with progress_bar(is_shown, None) as show:
            for state in last:
                show(state)


def _in_worker(task: Callable[..., Result]) -> tuple[Row, list[Progress]]:
    result = task(progress=False)
    return row_of(result), list(result.history[-1:])


def _require_independent(
    games: list[tuple[Oracle, float]], methods: Mapping[str, Any], options: Mapping[str, Any]
) -> None:
    for place, (oracle, _) in enumerate(games):
        if oracle.remembered is not None:
            raise ValueError(
                f"game {place} remembers its products, so each run depends on those before it; "
                "leave n_jobs at 1"
            )
        require_portable(f"game {place}", oracle)
    for name, value in [*methods.items(), *options.items()]:
        require_portable(repr(name), value)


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
