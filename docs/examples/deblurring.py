"""Deblur a field of stars for several weights, paying for each product only once."""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import matvec_games as mg

rng, side = np.random.default_rng(3), 48
stars = np.zeros((side, side))
stars[*rng.integers(3, side - 3, (2, 30))] = rng.uniform(0.2, 1, 30)
taps = np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
blur = pylops.signalprocessing.Convolve2D(stars.shape, np.outer(taps, taps), offset=(6, 6))
photograph = blur @ stars + 0.02 * rng.standard_normal(stars.shape)

oracle, pictures = mg.as_oracle(blur, remember=True), {"the photograph": photograph}
for weight in (10, 3, 1, 0.1):
    result = mg.minimize(oracle, mg.costs.Squares(photograph), mg.costs.L1(weight, low=0))
    assert result.status == "solved"
    pictures[f"weight {weight}"] = found = result.x.reshape(stars.shape)
    print(f"weight {weight}: {result.counts.matvecs} products, {np.sum(found > 0)} pixels lit")
pictures["the true stars"] = stars

figure, axes = plt.subplots(2, 3, figsize=(8, 5.8), layout="constrained")
for ax, (title, picture) in zip(axes.flat, pictures.items(), strict=True):
    ax.imshow(picture, "magma", vmin=0, vmax=None if picture is photograph else 0.7)
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("deblurring.png")
