"""One-bit compressed sensing: recover a signal from the signs of its measurements, with PyLops."""

import matplotlib.pyplot as plt
import numpy as np
import pylops

import matvec_games as mg

rng, d = np.random.default_rng(0), 512
t = np.linspace(0, 1, d)
signal = np.sin(14 * t) * np.exp(-2 * t) + 0.6 * (np.abs(t - 0.7) < 0.08)
signal /= np.linalg.norm(signal)

# Each frame flips the signal's signs at random and takes its cosine transform.
transform = pylops.signalprocessing.DCT(d)
sensor = pylops.VStack([transform @ pylops.Diagonal(rng.choice([-1.0, 1.0], d)) for _ in range(24)])
bits = sensor @ signal >= 0

# The estimate agrees with every bit, by as wide a margin as possible.
plane = mg.max_margin(sensor, bits, rtol=1e-2)
print(plane.result)
assert plane.w @ signal > 0.98

figure, ax = plt.subplots(figsize=(8, 3.2), layout="constrained")
ax.plot(t, plane.w, "tab:blue", linewidth=0.8)
ax.plot(t, signal, "k")
ax.text(0.19, 0.06, "the signal")
ax.text(0.68, 0.078, f"recovered from {bits.size:,} signs", color="tab:blue")
figure.savefig("one_bit_sensing.png")
