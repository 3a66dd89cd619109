"""A zero-sum game of 4,096 strategies a side, whose table is never formed."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import matvec_games as mg

# The searcher picks a row and the hider a column. The chance of a find falls with their distance,
# and is smaller in the fog.
SIDE = 64
up, across = np.mgrid[0 : 1 : SIDE * 1j, 0 : 1 : SIDE * 1j]
visibility = 1 - 0.6 * np.exp(-((across - 0.7) ** 2 + (up - 0.3) ** 2) / 0.05)


def blurred(weights):
    return gaussian_filter(weights, 12, mode="constant", truncate=6) * 2 * np.pi * 12**2


def matvec(hider):
    return blurred(visibility * hider.reshape(SIDE, SIDE)).ravel()


def rmatvec(searcher):
    return (visibility * blurred(searcher.reshape(SIDE, SIDE))).ravel()


result = mg.solve_zero_sum(mg.as_oracle((matvec, rmatvec), shape=(SIDE**2, SIDE**2)), eps=1e-4)
print(result)
assert result.status == "solved" and result.counts.matvecs < 1000

figure, ax = plt.subplots(figsize=(5.2, 5), layout="constrained")
ax.imshow(visibility, extent=(0, 1, 0, 1), origin="lower", cmap="gray", vmin=-0.5)
for weights, name in ((result.y, "the searcher"), (result.x, "the hider")):
    ax.scatter(across, up, s=2000 * weights, alpha=0.7, linewidths=0, clip_on=False)
    ax.plot([], [], "o", label=name)
ax.set_title(f"The chance of a find is {result.upper:.3f}")
figure.legend(loc="outside lower center", ncols=2)
figure.savefig("hide_and_seek.png")
