"""Explicit Jacobians, and the comparison with them."""

import numpy as np


def assert_is(J, explicit, accuracy):
    rng = np.random.default_rng(0)
    X, Y = rng.standard_normal((J.shape[1], 3)), rng.standard_normal((J.shape[0], 3))
    assert J.shape == explicit.shape
    np.testing.assert_allclose(J.matmat(X), explicit @ X, atol=accuracy)
    np.testing.assert_allclose(J.rmatmat(Y), explicit.T @ Y, atol=accuracy)
    np.testing.assert_allclose(J.matvec(X[:, 0]), explicit @ X[:, 0], atol=accuracy)
    np.testing.assert_allclose(J.rmatvec(Y[:, 0]), explicit.T @ Y[:, 0], atol=accuracy)


def linearised(torch, model, inputs):
    def f(parameters):
        return torch.func.functional_call(model, parameters, inputs).reshape(len(inputs), -1)[:, 0]

    return f, dict(model.named_parameters())


def by_rows(torch, f, at):
    rows = [
        torch.autograd.grad(output, list(at.values()), retain_graph=True, materialize_grads=True)
        for output in f(at)
    ]
    return np.array(
        [torch.cat([p.to_dense().ravel() for p in row]).double().numpy() for row in rows]
    )
