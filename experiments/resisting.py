"""Does any deterministic method beat the lower bound? Each faces the resisting oracle, live."""

from matplotlib.figure import Figure

from matvec_games.study.claims import lower_bound

from . import entrants
from .study import Study


def run(study: Study) -> Figure:
    methods = study.methods(
        lower_bound.USUAL, unless=lambda name: name in entrants.RANDOM or entrants.reads_rows(name)
    )
    finding = lower_bound.check(study, methods)
    study.keep(finding.rows)
    return finding.figures["lower_bound"]
