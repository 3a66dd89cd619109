"""An oracle of your own: the calmest curve that passes above some points and below others."""

import matplotlib.pyplot as plt
import numpy as np

import matvec_games as mg


class SampledIntegral:
    """x holds a curve's 20,000 slopes, and A @ x its signed heights at some places."""

    def __init__(self, places, signs, steps=20_000):
        self.places, self.signs, self.shape = places, signs, (len(places), steps)

    def matvec(self, x):
        return -self.signs * np.cumsum(x)[self.places]

    def rmatvec(self, y):
        spikes = np.bincount(self.places, -self.signs * y, self.shape[1])
        return np.cumsum(spikes[::-1])[::-1]


places = np.sort(np.random.default_rng(1).choice(20_000, 60, replace=False))
signs = np.sign(np.sin(places / 1100))
oracle = SampledIntegral(places, signs)
mg.check_oracle(oracle)

result = mg.solve(oracle)
print(result)
curve = np.cumsum(result.x) / -result.upper
assert (signs * curve[places]).min() > 0.999

figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
ax.plot(curve, "k", label="the curve of least energy")
ax.plot(places[signs > 0], signs[signs > 0], "^", label="must pass above")
ax.plot(places[signs < 0], signs[signs < 0], "v", label="must pass below")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("custom_oracle.png")
