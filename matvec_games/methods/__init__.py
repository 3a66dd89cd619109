"""The methods, by name and as settings objects."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from .auto import Auto
from .first_order.restarted_fista import RestartedFista
from .first_order.restarted_pdhg import RestartedPdhg
from .on_rows.coordinate import Coordinate
from .paper.ball_acceleration import BallAcceleration
from .paper.guard import Guarded
from .past_products.low_rank import LowRankProx
from .past_products.read_out import ReadOut
from .past_products.subspace import Subspace
from .protocol import NAMED, Method, Needs, resolve_method  # noqa: F401
from .rivals.ball_stochastic import BallStochastic
from .rivals.dual_extrapolation import DualExtrapolation
from .rivals.dual_momentum import DualMomentum
from .rivals.mirror_descent import MirrorDescent
from .rivals.mirror_prox import MirrorProx
from .rivals.regret_matching import RegretMatching
from .rivals.smoothing import Smoothing
from .rivals.sublinear_perceptron import SublinearPerceptron
from .rivals.variance_reduced import VarianceReduced

__all__ = [
    "METHODS",
    "Auto",
    "BallAcceleration",
    "BallStochastic",
    "Coordinate",
    "DualExtrapolation",
    "DualMomentum",
    "Guarded",
    "LowRankProx",
    "Method",
    "MirrorDescent",
    "MirrorProx",
    "Needs",
    "ReadOut",
    "RegretMatching",
    "RestartedFista",
    "RestartedPdhg",
    "Smoothing",
    "SublinearPerceptron",
    "Subspace",
    "VarianceReduced",
]

_DEFAULTS: tuple[Any, ...] = (
    Auto(),
    Subspace(),
    LowRankProx(),
    Coordinate(),
    ReadOut(),
    BallAcceleration("fmm", sketch="adaptive"),
    BallAcceleration("svrg"),
    MirrorProx(),
    DualExtrapolation(),
    Smoothing(),
    MirrorDescent(),
    DualMomentum(),
    RestartedFista(),
    RestartedPdhg(),
    RegretMatching(),
    SublinearPerceptron(),
    VarianceReduced(),
    BallStochastic(),
)
NAMED.update({method.name: method for method in _DEFAULTS})
METHODS: Mapping[str, Method] = MappingProxyType(NAMED)
