"""Modules that have moved. Imports and pickles of earlier releases find them through this table."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "matvec_games."
_RIVALS = (
    "ball_stochastic dual_extrapolation dual_momentum mirror_descent mirror_prox "
    "smoothing sublinear_perceptron variance_reduced"
)
_READERS = "arrays cells layout matrix_market svmlight table text"
# Each old module, and those that now hold its names. A package's entry covers its modules.
MOVED = {
    "checkpoint": ["run.checkpoint"],
    "compare": ["study.race"],
    "plot": ["study.plot", "study.figures"],
    "driver": ["run.driver"],
    "result": ["run.result"],
    "run.trail": ["run.warm_start"],
    "cli.model": ["io.model"],
    "cli.formats": ["io.reading"],
    "cli.formats.source": ["io.source", "io.request", "io.labels"],
    "methods.ball_acceleration": ["methods.paper.ball_acceleration"],
    "methods.coordinate": ["methods.on_rows.coordinate"],
    "methods.restarted_fista": ["methods.first_order.restarted_fista"],
    "methods.rivals.restarted_fista": ["methods.first_order.restarted_fista"],
    "methods.rivals.restarted_pdhg": ["methods.first_order.restarted_pdhg"],
    "game.domain": ["game.released"],
    "game.unit_ball": ["game.released"],
    "game.row_set": ["costs.row_set"],
    "methods.subspace": ["methods.past_products.subspace"],
    "methods.past_products.round_player": ["methods.past_products.isotropic"],
    **{f"methods.{name}": [f"methods.rivals.{name}"] for name in _RIVALS.split()},
    **{f"cli.formats.{name}": [f"io.{name}"] for name in _READERS.split()},
}


def _new_homes(name: str) -> list[str]:
    package, _, module = name.rpartition(".")
    if name not in MOVED and package in ("methods.coordinate", "methods.subspace"):
        return [f"{MOVED[package][0]}.{module}"]
    return MOVED.get(name, [])


class _Finder(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_PACKAGE) and _new_homes(name.removeprefix(_PACKAGE)):
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _new_homes(module.__name__.removeprefix(_PACKAGE)):
            names: dict[str, Any] = vars(importlib.import_module(_PACKAGE + home))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


# First, since an upgrade may leave an old package's folder behind with only caches in it.
sys.meta_path.insert(0, _Finder())
