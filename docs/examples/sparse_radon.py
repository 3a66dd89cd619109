"""A sparse Radon transform: find the events in a noisy seismic gather with missing traces."""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import matvec_games as mg

rng = np.random.default_rng(0)
times, offsets = 0.004 * np.arange(160), 10.0 * np.arange(-20, 21)
slopes = np.linspace(-8e-4, 8e-4, 41)
radon = pylops.signalprocessing.Radon2D(times, offsets, slopes, kind="linear", engine="numba")
wavelet, _, centre = pylops.utils.wavelets.ricker(times[:15], f0=20)
gather = pylops.signalprocessing.Convolve1D(radon.dimsd, wavelet, offset=centre) @ radon

events = np.zeros(radon.dims)
events[[8, 20, 24, 33, 16], [50, 35, 80, 105, 120]] = [1, -0.8, 0.7, 1, -0.9]
kept = pylops.Restriction(radon.dimsd, np.sort(rng.permutation(41)[:20]), axis=0)
A = kept @ gather
data = A @ events + 0.15 * rng.standard_normal(A.dimsd)

weight = 0.08 * np.abs(A.H @ data).max()
result = mg.minimize(A, mg.costs.Squares(data), mg.costs.L1(weight))
found = result.x.reshape(A.dims)
print(result)
assert result.status == "solved" and np.vdot(found, events) > 0.7 * np.vdot(events, events)

across, down = (offsets[0], offsets[-1]), (times[-1], 0)
pictures = {"20 noisy traces of 41": kept.H @ data, "the events": found}
pictures["the gather, filled in"] = gather @ found
figure, axes = plt.subplots(1, 3, figsize=(8, 3.8), sharey=True, layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    span, unit = ((-0.8, 0.8), "slope, s/km") if picture is found else (across, "offset, m")
    ax.imshow(picture.T, "RdBu_r", vmin=-0.8, vmax=0.8, extent=(*span, *down), aspect="auto")
    ax.set(title=title, xlabel=unit)
axes[0].set_ylabel("time, s")
figure.savefig("sparse_radon.png")
