"""The paper's Table 1, measured: do the theorems need less work than their rivals?"""

from matplotlib.figure import Figure

from matvec_games.study.claims import table1

from .study import Study


def run(study: Study) -> Figure:
    finding = table1.check(study, study.methods(table1.RIVALS))
    study.keep(finding.rows)
    return finding.figures["table1"]
