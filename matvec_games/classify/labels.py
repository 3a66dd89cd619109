"""Labels and weights from Python, checked and turned into signs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array, Vector
from ..oracles.conversion import as_numpy
from ..oracles.frames import is_missing as is_missing


def require_no_missing(labels: Any) -> None:
    values = np.asarray(labels).reshape(-1)
    if values.dtype.kind in "fcmM":
        missing = not np.isfinite(values).all()
    else:  # numpy turns a NaN among strings into "nan", so look at what was given
        given = labels if isinstance(labels, list | tuple) else values
        may_hide = values.dtype.kind in "OT" or (values.dtype.kind == "U" and given is labels)
        missing = may_hide and any(map(is_missing, given))
    if missing or np.ma.is_masked(labels):
        raise ValueError("labels has NaN, infinite or missing values; drop those rows")


def two_classes(labels: Any, n: int, estimator: str) -> tuple[Array, Vector]:
    """The classes in order, and each row's sign: +1 for the second."""
    labels = as_numpy(labels)
    values = np.asarray(labels)
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(f"labels has shape {values.shape}; its length must be X's {n} rows")
    require_no_missing(labels)
    values = values.reshape(-1)
    try:
        classes = np.unique(values)
    except TypeError:
        classes = np.array(sorted(set(values), key=repr), dtype=object)
    if classes.size != 2:
        advice = f"; {estimator} takes more" if classes.size > 2 else ""
        raise ValueError(f"labels must hold exactly two classes, not {classes.size}{advice}")
    return classes, np.where(values == classes[1], 1.0, -1.0)


def against_the_rest(codes: Array, classes: int) -> Array:
    """A row of signs for each plane: class 1 against class 0, or each class against the rest."""
    return np.where(codes == np.arange(classes == 2, classes)[:, None], 1.0, -1.0)


def checked_weights(sample_weight: Any, n: int) -> Vector:
    if sample_weight is None:
        return np.ones(n)
    given = np.asarray(as_numpy(sample_weight))
    try:
        if given.dtype.kind not in "biufO":
            raise TypeError
        weights = np.full(n, given, float) if given.ndim == 0 else np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError("sample_weight must hold real numbers, with none missing") from None
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}; it must be ({n},)")
    if not (np.isfinite(weights).all() and weights.min() >= 0):
        raise ValueError("sample_weight must be finite and not negative")
    if not weights.any():
        raise ValueError("sample_weight is zero for every row; give each class some weight")
    return weights


def with_class_weights(weights: Vector, class_weight: Any, classes: Array, codes: Array) -> Vector:
    """Each row's weight times its class's, where every class must have some."""
    factors = class_factors(weights, class_weight, classes, codes)
    if not factors.all():
        name = classes.tolist()[factors.argmin()]
        raise ValueError(f"class {name!r} has no weight; give it some, or drop its rows")
    return np.asarray(weights * factors[codes])


def class_factors(weights: Vector, class_weight: Any, classes: Array, codes: Array) -> Vector:
    """Each class's weight, or 0 if its rows have none. "balanced" makes the other totals equal."""
    names, totals = classes.tolist(), np.bincount(codes, weights, len(classes))
    factors = np.ones(len(names))
    if isinstance(class_weight, Mapping):
        unknown = [name for name in class_weight if name not in names]
        if unknown and len(class_weight) - len(unknown) < len(names):  # a fold may lack a class
            raise ValueError(f"class_weight names {unknown[0]!r}, which is not among the classes")
        try:
            factors = np.array([float(class_weight.get(name, 1)) for name in names])
        except (TypeError, ValueError):
            raise ValueError("class_weight's values must be numbers") from None
        if not (np.isfinite(factors).all() and factors.min() >= 0):
            raise ValueError("class_weight's values must be finite and not negative")
    elif isinstance(class_weight, str) and class_weight == "balanced":
        factors = totals[totals > 0].mean() / np.where(totals > 0, totals, 1)
    elif class_weight is not None:
        raise ValueError(f"class_weight must be a mapping or 'balanced', not {class_weight!r}")
    if not (totals * factors).any():
        raise ValueError("class_weight leaves every class with no weight")
    return np.where(totals * factors > 0, factors, 0.0)
