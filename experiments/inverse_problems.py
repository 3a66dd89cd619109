"""Problems of the form loss(A x) + penalty(x), on PyLops operators and on labelled data."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pylops
from matplotlib import cbook, image
from pylops.signalprocessing import DCT, Convolve1D, Convolve2D, Radon2D
from scipy import ndimage

from matvec_games.costs import L1, Box, Logistic, Squares, Stack

from .datasets import labelled
from .study import Study


class Problem(NamedTuple):
    A: Any
    loss: Any
    penalty: Any


def _spikes(size: int, count: int) -> np.ndarray:
    rng, x = np.random.default_rng(11), np.zeros(size)
    x[rng.choice(size, max(count, 1), replace=False)] = rng.standard_normal(max(count, 1))
    return x


def _measured(A: Any, x: np.ndarray, noise: float) -> np.ndarray:
    clean = A.matvec(x)
    return clean + np.random.default_rng(12).normal(0, noise * clean.std(), clean.size)


def _lasso(A: Any, b: np.ndarray, share: float) -> Problem:
    """The weight is a share of the least one that makes x = 0 best."""
    return Problem(A, Squares(b), L1(share * np.abs(A.T @ b).max()))


def _wavelet(width: float) -> dict[str, Any]:
    """Ricker's, as the arguments of a convolution."""
    half = round(5 * width)
    t = np.arange(-half, half + 1) / width
    return {"h": (1 - t**2) * np.exp(-(t**2) / 2), "offset": half}


def _blur(side: int, width: float) -> Any:
    half = round(3 * width)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / width) ** 2)
    return Convolve2D((side, side), np.outer(taps, taps) / taps.sum() ** 2, offset=(half, half))


def _portrait(side: int) -> np.ndarray:
    """The photograph that comes with matplotlib, in greys from 0 to 1."""
    path = cbook.get_sample_data("grace_hopper.jpg", asfileobj=False)
    grey = image.imread(str(path))[:512].mean(axis=2) / 255
    return np.asarray(ndimage.zoom(grey, side / 512, order=1)).ravel()


def deconvolution(side: int) -> Problem:
    A = Convolve1D(side * side, **_wavelet(3))
    return _lasso(A, _measured(A, _spikes(side * side, side * side // 80), 0.03), 0.015)


def stars(side: int, count: int) -> Problem:
    A = _blur(side, 1.7)
    return _lasso(A, _measured(A, np.abs(_spikes(side * side, count)), 0.03), 0.008)


def bounded_stars(side: int) -> Problem:
    return stars(side, side * side // 120)._replace(penalty=Box(0, 3))


def radon(side: int) -> Problem:
    times, offsets = 0.004 * np.arange(2 * side), 12.0 * np.arange(side // 3)
    slopes = np.linspace(-8e-4, 8e-4, side // 2)
    spread = Radon2D(times, offsets, slopes, kind="linear", engine="numba")
    A = Convolve1D(spread.dimsd, **_wavelet(1.6)) @ spread
    return _lasso(A, _measured(A, _spikes(A.shape[1], side // 3), 0.04), 0.015)


def migration(side: int) -> Problem:
    """Scatterers under Kirchhoff modelling, with 4 sources and 13 receivers."""
    x, z = 5.0 * np.arange(3 * side // 4), 5.0 * np.arange(side // 2)
    times, (wavelet, centre) = 0.002 * np.arange(3 * side), _wavelet(3).values()
    sources, receivers = (np.array([np.linspace(7, x[-1] - 7, k), [2] * k]) for k in (4, 13))
    with warnings.catch_warnings(action="ignore"):  # PyLops announces a change of its own
        A = pylops.waveeqprocessing.Kirchhoff(
            z,
            x,
            times,
            sources,
            receivers,
            1800.0,
            wavelet,
            centre,
            mode="analytic",
            engine="numba",
        )
    return _lasso(A, _measured(A, _spikes(A.shape[1], side // 3), 0.04), 0.015)


def with_outliers(lasso: Problem) -> Problem:
    """One sample in 25 is wild, so the loss is absolute."""
    A, b, rng = lasso.A, lasso.loss.centre, np.random.default_rng(13)
    b = b + (rng.random(b.size) < 0.04) * rng.normal(0, 4 * np.abs(b).max(), b.size)
    return Problem(A, L1(centre=b), L1(0.25 * np.abs(A.rmatvec(np.sign(b))).max()))


def inpainting(side: int) -> Problem:
    """A photograph from 60% of its pixels, sparse in the cosine basis."""
    pixels = _portrait(side)
    seen = np.flatnonzero(np.random.default_rng(14).random(pixels.size) < 0.6)
    A = pylops.Restriction(pixels.size, seen) @ DCT((side, side)).H
    return _lasso(A, pixels[seen] - pixels[seen].mean(), 0.01)


def total_variation(side: int) -> Problem:
    blur = _blur(side, 1.2)
    b = _measured(blur, _portrait(side), 0.06)
    A = pylops.VStack([blur, pylops.Gradient((side, side), kind="forward")])
    return Problem(A, Stack([(b.size, Squares(b)), (2 * b.size, L1(0.004))]), Box(0, 1))


def _fits(study: Study) -> Iterator[tuple[str, Problem]]:
    """One kind of fit on each of the first three data sets, or all on the only one."""
    found = itertools.cycle(labelled(study))
    for kind, (name, X, signs) in zip(
        ("lasso", "logistic", "sparse logistic"), found, strict=False
    ):
        rows = np.random.default_rng(15).permutation(signs.size)[: study.pick(20, 2000, 8000)]
        X, signs = X[rows], signs[rows]
        lasso = _lasso(X, signs, 0.005)
        if kind == "lasso":
            yield f"{kind}, {name}", lasso
        else:
            penalty = Squares() if kind == "logistic" else lasso.penalty
            yield f"{kind}, {name}", Problem(X, Logistic(signs, C=5), penalty)


def problems(study: Study) -> Iterator[tuple[str, Problem]]:
    side = study.pick(12, 48, 96)
    yield "deconvolution", deconvolution(side)
    yield "stars", stars(side, side * side // 100)
    yield "bounded stars", bounded_stars(max(3 * side // 4, 12))
    if study.size != "smoke":  # PyLops takes seconds to compile these
        yield "radon", radon(side)
        yield "migration", (scatterers := migration(3 * side // 4))
        yield "migration, outliers", with_outliers(scatterers)
    yield "inpainting", inpainting(side)
    yield "total variation", total_variation(max(2 * side // 3, 12))
    yield from _fits(study)
