"""From `fit`'s flags and data to a model."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array, Matrix, Vector
from ..classify.columns import standardisation, standardised
from ..classify.fitting import BinaryFit, first_unsolved, fit_one_against_rest
from ..classify.kernel_settings import kernel_for, kernel_oracles, scale_advice
from ..classify.labels import against_the_rest, class_factors
from ..classify.pairwise import Pairwise, largest_margins, soft_margins
from ..classify.soft_margin import FittedPlanes, fit_planes
from ..io import Dataset, Model
from ..io.labels import label_key
from ..oracles import as_oracle
from ..run.result import Status


@dataclass(frozen=True)
class Trained:
    """One of the two lists is empty."""

    model: Model
    margins: list[BinaryFit]
    soft: list[FittedPlanes]
    advice: str


def with_weights(
    flags: argparse.Namespace, dataset: Dataset, classes: list[str], codes: Array
) -> tuple[Dataset, list[str], Array, Vector]:
    """The data without its classes of weight 0, and each row's weight."""
    by_class = _class_weight(flags.class_weight, classes)
    factors = class_factors(np.ones(codes.size), by_class, np.array(classes), codes)
    kept, rows = np.flatnonzero(factors), np.flatnonzero(factors[codes])
    if kept.size < 2:
        raise ValueError("--class-weight must leave some weight to at least two classes")
    if rows.size < codes.size:
        dataset, codes = replace(dataset, X=dataset.X[rows], labels=None), codes[rows]
    return dataset, [classes[i] for i in kept], np.searchsorted(kept, codes), factors[codes]


def train(
    flags: argparse.Namespace,
    dataset: Dataset,
    classes: list[str],
    codes: Array,
    weights: Vector,
    options: dict[str, Any],
) -> Trained:
    X, has_intercept = dataset.X, not flags.no_intercept
    offset, scale = np.zeros(X.shape[1]), np.ones(X.shape[1])
    if flags.standardise:
        offset, scale = standardisation(X, centre=has_intercept or flags.kernel != "linear")
        X = standardised(X, offset, scale)
    options = options | {"fit_intercept": has_intercept}
    if flags.C is None:
        options |= {"nu": flags.nu, "rho": flags.rho}
    else:
        options |= {"C": flags.C, "loss": flags.loss, "weights": weights}
    if flags.kernel == "linear":
        fits, fields = _linear(flags, X, codes, len(classes), options, offset, scale)
        largest = 0.0
    else:
        pairs, fields = _with_kernel(flags, X, codes, len(classes), options)
        fits, largest = pairs.fits, pairs.largest
    margins, soft = (fits, []) if flags.C is None else ([], fits)
    is_kept = flags.standardise or flags.kernel != "linear"
    model = Model(
        classes=np.array(classes),
        feature_names=np.array(dataset.feature_names, dtype=str),
        label_column=dataset.label_column,
        index_base=-1 if dataset.index_base is None else dataset.index_base,
        margin=np.array([fit.margin for fit in margins]),
        margin_bound=np.array([fit.margin_bound for fit in margins]),
        ignored_positions=np.array(dataset.ignored.positions, dtype=np.int64),
        ignored_names=np.array(dataset.ignored.names, dtype=str),
        offset=offset if is_kept else offset[:0],
        scale=scale if is_kept else scale[:0],
        loss="" if flags.C is None else flags.loss,
        **fields,
    )
    worst = first_unsolved(margins or [fit.result for fit in soft])
    advice = f"{worst.message} {scale_advice(largest) if largest else ''}"
    return Trained(model, margins, soft, advice if worst.status == Status.stalled else "")


def _linear(
    flags: argparse.Namespace, X: Matrix, codes: Array, classes: int, options: dict[str, Any],
    offset: Vector, scale: Vector,
) -> tuple[list[Any], dict[str, Any]]:  # fmt: skip
    fits: list[Any]
    if flags.C is None:
        fits = fit_one_against_rest(X, codes, classes, **options)
    else:
        fits = [fit_planes(as_oracle(X), against_the_rest(codes, classes), **options)]
    coef = np.vstack([fit.coef for fit in fits]) / scale
    return fits, {
        "coef": coef,
        "intercept": np.hstack([fit.intercept for fit in fits]) - coef @ offset,
    }


def _with_kernel(
    flags: argparse.Namespace, X: Matrix, codes: Array, classes: int, options: dict[str, Any]
) -> tuple[Pairwise[Any], dict[str, Any]]:
    kernel = kernel_for(X, None, flags.kernel, flags.gamma, flags.degree, flags.coef0)
    fit: Any = largest_margins if flags.C is None else soft_margins
    pairs = fit(kernel_oracles(kernel, X, flags.cache_size), codes, classes, **options)
    vectors = sp.csr_array(X[pairs.support].astype(np.float64))
    return pairs, {
        "coef": pairs.expansion.dual_coef,
        "intercept": pairs.expansion.intercept,
        "n_support": pairs.expansion.n_support,
        "kernel": flags.kernel,
        "gamma": kernel.gamma,
        "degree": kernel.degree,
        "coef0": kernel.coef0,
        "support_data": vectors.data,
        "support_indices": vectors.indices,
        "support_indptr": vectors.indptr,
    }


def _class_weight(text: str | None, classes: list[str]) -> Any:
    if text is None or text == "balanced":
        return text
    spelled, weights, pending = {label_key(name): name for name in classes}, {}, ""
    for part in text.split(","):
        label, separator, number = (pending + part).rpartition("=" if "=" in text else ":")
        pending = "" if separator else f"{pending}{part},"  # the comma was part of a label
        if not separator:
            continue
        if label_key(label.strip()) not in spelled:
            raise ValueError(f"--class-weight names {label!r}, which is not among the classes")
        try:
            weights[spelled[label_key(label.strip())]] = float(number)
        except ValueError:
            raise ValueError(
                f"--class-weight gives {label!r} {number!r}, which is no number"
            ) from None
    if pending:
        raise ValueError(
            f"--class-weight must be balanced, or look like spam=5,ham=1; not {text!r}"
        )
    return weights
