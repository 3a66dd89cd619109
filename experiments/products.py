"""How do products grow with 1/eps, for every method, at eps = margin / 4?"""

import math

from matplotlib.figure import Figure

from matvec_games.study.figures import MOST_LINES, plain, stacked
from matvec_games.study.sweep import Sweep

from . import entrants
from .study import Study


def _climb(study: Study, family: str, name: str) -> None:
    """Ever harder games, until the method runs out of time."""
    method, seeds = {name: entrants.METHODS[name]}, study.seeds if name in entrants.RANDOM else 1
    for level in study.pick([2, 4], [4, 8, 16, 32, 64], [4, 8, 16, 32, 64, 128, 256]):
        game = entrants.FAMILIES[family](level)
        assert game.value, f"{family} must have a known, negative value"
        options = {"seeds": seeds, "row_norm": game.row_norm, "time_limit": study.pick(20, 4, 40)}
        rows = study.sweep([(game.A, -game.value / 4)], method, **options).rows
        for row in rows:
            reads = row["row_reads"] / game.A.shape[0] + row["column_reads"] / game.A.shape[1]
            row |= {"game": level, "passes": row["matvecs"] + reads}
        study.keep(rows, family=family)
        if any(row["status"] != "solved" for row in rows):
            return


def run(study: Study) -> Figure:
    names = list(study.methods(entrants.BUILT_IN))
    panels = math.ceil(len(names) / MOST_LINES)
    figure, axes = stacked(panels * len(entrants.FAMILIES))
    for place, ax in enumerate(axes):
        family, group = list(entrants.FAMILIES)[place // panels], names[place % panels :: panels]
        for name in group:
            _climb(study, family, name)
        Sweep([r for r in study.where(family=family) if r["method"] in group]).plot("passes", ax=ax)
        ax.set(title=plain(family), ylabel="products, plus reads / size")
    return figure
