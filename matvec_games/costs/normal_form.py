"""Brings a pair of costs to one form, so that equal problems run alike."""

from typing import Any

import numpy as np

from .base import Cost
from .hinge import against
from .logistic import Entropy
from .quadratic import Quadratic, QuadraticConjugate
from .sample_weights import SampleWeights
from .stack import Stack
from .written import as_cost


def normal_form(x_cost: Any, y_cost: Any, shape: tuple[int, int]) -> tuple[Cost, Cost]:
    """A soft margin's y cost becomes `SampleWeights`, whose y lacks the labels' signs."""
    x_cost = _merged(as_cost(x_cost, "x_cost").sized(shape[1]))
    y_cost = _merged(as_cost(y_cost, "y_cost").sized(shape[0]))
    is_ridge = (
        x_cost.isotropic is not None and x_cost.isotropic.stiffness and x_cost.isotropic.is_centred
    )
    return x_cost, (is_ridge and _as_sample_weights(y_cost, shape[0])) or y_cost


def _merged(cost: Cost) -> Cost:
    """A stack of quadratics is one quadratic, and the same holds for their conjugates."""
    if not isinstance(cost, Stack):
        return cost
    sizes, parts = zip(*((size, _merged(part)) for size, part in cost.blocks), strict=True)
    if len(parts) == 1:
        return parts[0]
    is_dual = all(isinstance(part, QuadraticConjugate) for part in parts)
    quadratics = [part.dual if is_dual else part for part in parts]
    if not all(isinstance(part, Quadratic) for part in quadratics):
        return cost

    def joined(name: str) -> Any:
        settings = [getattr(part, name) for part in quadratics]
        each = np.concatenate([*map(np.broadcast_to, settings, sizes)])
        return float(each[0]) if (each == each[0]).all() else each

    whole = Quadratic(*map(joined, ("linear", "ridge", "low", "high")))
    return whole.dual if is_dual else whole


def _as_sample_weights(cost: Cost, size: int) -> SampleWeights | None:
    if isinstance(cost, Entropy):
        signs, weights, loss = cost.signs, cost.high - cost.low, "logistic"
    elif isinstance(cost, Quadratic) and np.all(np.abs(signs := cost.linear) == 1):
        weights = caps = cost.high - cost.low
        if not all(map(np.all, map(np.equal, against(signs, caps), (cost.low, cost.high)))):
            return None
        if np.all(cost.ridge == 0) and np.all(caps < np.inf):
            loss = "hinge"
        elif np.all(cost.ridge > 0) and np.all((caps == 0) | (caps == np.inf)):
            weights, loss = (caps > 0) * 0.5 / cost.ridge, "squared_hinge"
        else:
            return None
    else:
        return None
    return SampleWeights(signs * np.ones(size), weights, loss, False) if np.any(weights) else None
