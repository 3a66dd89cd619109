"""How do the two theorems' work and depth grow with 1/eps?"""

from matplotlib.figure import Figure

from matvec_games.study.claims import theorems
from matvec_games.study.figures import stacked

from .study import Study


def run(study: Study) -> Figure:
    found = study.sweep(theorems.games(study), study.methods(["ball-fmm", "ball-svrg"]))
    study.keep(found.rows)
    figure, axes = stacked(2)
    for counter, ax in zip(("work", "depth"), axes, strict=True):
        found.plot(counter, ax=ax)
    return figure
