"""What do sample reuse, the sketch's size and conjugate gradients each buy?"""

from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from matvec_games.study.claims import reuse

from .study import Study

_CHANGES: dict[str, dict[str, Any]] = {
    "": {},
    ", without reuse": {"reuse_sketch": False},
    ", Richardson": {"iteration": "richardson"},
    ", size 0.3 k": {"sketch_factor": 0.3},
    ", size 10 k": {"sketch_factor": 10},
}


def run(study: Study) -> Figure:
    methods = {
        name + words: replace(method, **change)
        for name, method in study.paper_methods().items()
        for words, change in _CHANGES.items()
    }
    found = study.sweep(reuse.games(study)[:5], methods)
    study.keep(found.rows)
    return found.plot()
