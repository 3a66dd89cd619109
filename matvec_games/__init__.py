"""Certified l2-l1 matrix games and maximum-margin classifiers, from products with A alone."""

from typing import TYPE_CHECKING, Any

from . import _moved, costs, instances, io  # noqa: F401
from ._version import __version__
from .ball import leading_terms
from .classify import Hyperplane, SoftMargin, max_margin, soft_margin
from .costs.check import check_cost
from .methods import BallAcceleration, Subspace
from .oracles import MatvecOracle, OracleError, as_oracle, check_oracle
from .oracles.gram import GramOracle
from .oracles.jacobians import jacobian
from .oracles.real_form import real_form
from .oracles.sharded import ShardedOracle
from .run.result import Result, Status
from .solve import minimize, solve, solve_game, solve_zero_sum
from .study.plot import plot_history
from .study.race import race
from .study.sweep import sweep

if TYPE_CHECKING:
    from .classify.estimator import MaxMarginClassifier
    from .classify.soft_estimator import SoftMarginClassifier

__all__ = [
    "BallAcceleration",
    "GramOracle",
    "Hyperplane",
    "MatvecOracle",
    "MaxMarginClassifier",
    "OracleError",
    "Result",
    "ShardedOracle",
    "SoftMargin",
    "SoftMarginClassifier",
    "Status",
    "Subspace",
    "__version__",
    "as_oracle",
    "check_cost",
    "check_oracle",
    "costs",
    "instances",
    "io",
    "jacobian",
    "leading_terms",
    "max_margin",
    "minimize",
    "plot_history",
    "race",
    "real_form",
    "soft_margin",
    "solve",
    "solve_game",
    "solve_zero_sum",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "MaxMarginClassifier":  # scikit-learn takes a second to import
        from .classify.estimator import MaxMarginClassifier

        return MaxMarginClassifier
    if name == "SoftMarginClassifier":
        from .classify.soft_estimator import SoftMarginClassifier

        return SoftMarginClassifier
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
