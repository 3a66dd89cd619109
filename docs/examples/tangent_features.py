"""The margin of a network's tangent features, by width. This needs PyTorch."""

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits

import matvec_games as mg

X, digits = load_digits(return_X_y=True)
inputs, is_odd = torch.tensor(X[:300] / 16), digits[:300] % 2


def tangent_margin(width):
    torch.manual_seed(0)
    layers = torch.nn.Linear(64, width), torch.nn.ReLU(), torch.nn.Linear(width, 1)
    network = torch.nn.Sequential(*layers).double()

    def outputs(parameters):
        return torch.func.functional_call(network, parameters, inputs)

    J = mg.jacobian(outputs, dict(network.named_parameters()))
    plane = mg.max_margin(J, is_odd, rtol=1e-2)
    assert J.unflatten(plane.w)["0.weight"].shape == (width, 64)
    print(f"width {width}: {plane}, {plane.result.counts.matvecs} products")
    return plane.margin


widths = [8, 32, 128, 512]
margins = [tangent_margin(width) for width in widths]
assert margins == sorted(margins)

figure, ax = plt.subplots(figsize=(5.5, 3.5), layout="constrained")
ax.loglog(widths, margins, "o-")
ax.set(xlabel="hidden units", ylabel="margin of the tangent features")
figure.savefig("tangent_features.png")
