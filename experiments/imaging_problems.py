"""Reconstructions with a costly operator, and a penalty that has a cheap one."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pylops
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from matvec_games.costs import Box, Composed, Poisson, Squares, TotalVariation

from .study import Study


class Scan(NamedTuple):
    """The fit to the data, plus `weight` times a size of the image's gradient, for x >= low."""

    A: Any
    data: np.ndarray
    shape: tuple[int, int]
    weight: float
    size: str = "isotropic"  # or "anisotropic", or "squared"
    low: float = 0.0
    background: float | None = None  # if given, the data are counts

    def costs(self) -> tuple[Any, Any]:
        loss = (
            Squares(self.data) if self.background is None else Poisson(self.data, self.background)
        )
        penalty: Any = TotalVariation(self.shape, self.weight, isotropic=self.size == "isotropic")
        if self.size == "squared":
            penalty = Composed(Squares(weight=self.weight), gradient(self.shape))
        return loss, penalty + Box(self.low, np.inf)


def gradient(shape: tuple[int, int]) -> Any:
    down, across = (
        sp.diags_array([np.r_[-np.ones(n - 1), 0], np.ones(n - 1)], offsets=[0, 1]) for n in shape
    )
    eyes = [sp.eye_array(n) for n in shape]
    return sp.vstack([sp.kron(down, eyes[1]), sp.kron(eyes[0], across)], "csr")


def phantom(side: int) -> np.ndarray:
    """Ellipses inside a larger one."""
    points, rng = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j].T, np.random.default_rng(7)
    image = 0.4 * (np.linalg.norm(points / [0.9, 0.7], axis=-1) < 1)
    for _ in range(12):
        centre, radii = rng.uniform(-0.45, 0.45, 2), rng.uniform(0.04, 0.22, 2)
        image += rng.uniform(-0.15, 0.3) * (np.linalg.norm((points - centre) / radii, axis=-1) < 1)
    return np.maximum(image, 0).ravel()


def projector(side: int, angles: np.ndarray, bins: int, place: Callable[..., Any]) -> Any:
    """`place` takes a pixel's coordinates along and across the detector to its centred bin."""
    (y, x), views = np.mgrid[:side, :side].reshape(2, -1) - (side - 1) / 2, []
    starts = np.arange(0, 2 * side**2 + 1, 2)
    for cos, sin in zip(np.cos(angles), np.sin(angles), strict=True):
        at = place(x * cos + y * sin, y * cos - x * sin) + (bins - 1) / 2
        near = np.floor(at)[:, None] + [0, 1]
        shares = (1 - np.abs(near - at[:, None])) * ((near >= 0) & (near < bins))
        rows = np.clip(near, 0, bins - 1).astype(np.int32).ravel()
        views.append(sp.csc_array((shares.ravel(), rows, starts), (bins, side**2)).tocsr())
    return aslinearoperator(sp.vstack(views, "csr"))


def parallel_beam(side: int, views: int) -> Any:
    angles = np.linspace(0, np.pi, views, endpoint=False)
    return projector(side, angles, 3 * side // 2, lambda along, _: along)


def astra_beam(side: int, views: int) -> Any:
    """ASTRA's projector for the CPU, which works in float32."""
    import astra

    angles = np.linspace(0, np.pi, views, endpoint=False)
    beam = astra.create_proj_geom("parallel", 1.0, 3 * side // 2, angles)
    W = astra.OpTomo(astra.create_projector("linear", beam, astra.create_vol_geom(side, side)))
    return LinearOperator(W.shape, W.matvec, W.rmatvec, dtype=np.float32)


def _noisy(A: Any, image: np.ndarray) -> np.ndarray:
    clean, noise = A @ image, np.random.default_rng(0).standard_normal(A.shape[0])
    return np.asarray(clean + 0.02 * np.linalg.norm(clean) * noise / np.linalg.norm(noise))


def tomography(side: int, beam: Callable[[int, int], Any] = parallel_beam, **more: Any) -> Scan:
    A = beam(side, 45)
    return Scan(A, _noisy(A, phantom(side)), (side, side), side / 25, **more)


def emission(side: int) -> Scan:
    A = parallel_beam(side, 60) * (80 / side)
    counts = np.random.default_rng(0).poisson(A @ phantom(side) + 1)
    return Scan(A, counts.astype(float), (side, side), 400 / side, background=1.0)


def blurred(side: int) -> Scan:
    taps = np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
    spread = np.outer(taps, taps) / taps.sum() ** 2
    A = pylops.signalprocessing.Convolve2D((side, side), spread, offset=(6, 6))
    return Scan(A, _noisy(A, phantom(side)), (side, side), 1e-3)


def acrylic_disc(path: Path, side: int = 112) -> Scan:
    """A measured fan-beam sinogram over 30 degrees. Lengths are the scanner's, in millimetres."""
    with np.load(path) as file:
        sinogram, angles = file["sinogram_a"], np.deg2rad(file["angles_a"])
    pixel = 80 / side

    def place(along: np.ndarray, across: np.ndarray) -> np.ndarray:
        return 553.74 * pixel * along / (410.66 + pixel * across)

    A = projector(side, angles, 112, place) * (1.35 * pixel**2)
    return Scan(A, sinogram.astype(float).reshape(-1, 5).mean(axis=1), (side, side), 0.3)


def scans(study: Study) -> Iterator[tuple[str, Callable[[], Scan]]]:
    side = study.pick(16, 64, 128)
    yield "CT", partial(tomography, side)
    yield "CT, anisotropic and free", partial(tomography, side, size="anisotropic", low=-np.inf)
    yield "CT, smooth", partial(tomography, side, size="squared", low=-np.inf)
    yield "emission", partial(emission, side)
    yield "deblurring", partial(blurred, side)
    with suppress(ImportError):
        import astra  # noqa: F401

        yield "CT on ASTRA", partial(tomography, side, astra_beam)
    if study.data and (path := study.data / "imaging" / "helsinki.npz").exists():
        yield "measured CT", partial(acrylic_disc, path)
