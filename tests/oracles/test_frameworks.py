"""PyTorch and JAX, against explicit Jacobians. Each half is skipped without its framework."""

import numpy as np
import pytest

import matvec_games as mg
from tests.oracles.differentiation import assert_is, by_rows, linearised
from tests.referee import separable, value_of

A = separable(30, 12)
RNG = np.random.default_rng(0)
SAMPLES, LABELS = RNG.standard_normal((24, 4)), np.arange(24) % 2


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


def network(torch, *middle):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return torch.nn.Sequential(
            torch.nn.Linear(4, 16), torch.nn.Tanh(), *middle, torch.nn.Linear(16, 1)
        )


@pytest.mark.parametrize("dtype", ["float64", "float32", "float16", "bfloat16"])
@pytest.mark.parametrize("form", ["requires_grad_", "to_sparse", "to_sparse_csr", "to_sparse_csc"])
@pytest.mark.filterwarnings("ignore:Sparse")
def test_tensors_of_every_kind(torch, dtype, form):
    tensor = torch.tensor(A).to(getattr(torch, dtype))
    value = value_of(tensor.double().numpy())
    assert mg.solve(getattr(tensor, form)()).upper == pytest.approx(value, rel=1e-4)


def test_functions_on_tensors(torch):
    M = torch.tensor(A, dtype=torch.float32)
    oracle = mg.as_oracle((lambda x: M @ x, lambda y: M.T @ y), shape=A.shape, like=M)
    assert mg.solve(oracle).upper == pytest.approx(value_of(A), rel=2e-4)


def test_a_networks_margin_and_nothing_is_changed(torch):
    model = network(torch).double()
    f, at = linearised(torch, model, torch.tensor(SAMPLES))
    before, state = [p.clone() for p in model.parameters()], torch.get_rng_state()
    J, explicit = mg.jacobian(f, at), by_rows(torch, f, at)
    assert_is(J, explicit, 1e-12)
    plane = mg.max_margin(J, LABELS)
    assert plane.margin == pytest.approx(-value_of(explicit * (2 * LABELS - 1)[:, None]), rel=1e-4)
    assert {k: v.shape for k, v in J.unflatten(plane.w).items()} == {
        k: v.shape for k, v in at.items()
    }
    assert all(
        p.grad is None and torch.equal(p, q)
        for p, q in zip(model.parameters(), before, strict=True)
    )
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_sixteen_bits_set_their_own_noise(torch, dtype):
    inputs = torch.tensor(SAMPLES + 2 * (2 * LABELS - 1)[:, None]).to(getattr(torch, dtype))
    model = network(torch).to(inputs.dtype)
    result = mg.max_margin(mg.jacobian(*linearised(torch, model, inputs)), LABELS).result
    exact = by_rows(torch, *linearised(torch, model.double(), inputs.double()))
    assert result.lower <= value_of(exact * (2 * LABELS - 1)[:, None]) <= result.upper < 0


def test_fused_attention_is_reversed_twice(torch):
    with torch.random.fork_rng():
        model = torch.nn.TransformerEncoderLayer(8, 2, 16, batch_first=True).eval()
    f, at = linearised(torch, model, torch.tensor(RNG.standard_normal((5, 3, 8))).float())
    assert_is(mg.jacobian(f, at), by_rows(torch, f, at), 1e-4)


def test_dropout_and_bad_points_are_refused_by_name(torch):
    f, at = linearised(torch, network(torch, torch.nn.Dropout(0.1)), torch.tensor(SAMPLES).float())
    state = torch.get_rng_state()
    with pytest.raises(ValueError, match="dropout"):
        mg.jacobian(f, at)
    assert torch.equal(state, torch.get_rng_state())
    with pytest.raises(TypeError, match="floating"):
        mg.jacobian(lambda x: x, torch.arange(3))
    with pytest.raises(ValueError, match="does not depend"):
        mg.jacobian(lambda _: torch.nn.Linear(1, 1).weight * 0, torch.ones(3))


def test_jax_arrays(jax):
    assert mg.solve(jax.numpy.asarray(A)).upper == pytest.approx(value_of(A), rel=2e-4)
    coarse = jax.numpy.asarray(A, "bfloat16")
    assert mg.solve(coarse).upper == pytest.approx(value_of(np.asarray(coarse, float)), rel=1e-4)


@pytest.mark.parametrize("has_forward_mode", [True, False])
def test_jax_against_the_explicit_jacobian(jax, has_forward_mode):
    jnp = jax.numpy
    sine = jax.custom_vjp(jnp.sin)
    sine.defvjp(lambda x: (jnp.sin(x), x), lambda x, g: (g * jnp.cos(x),))
    at = {"W": jnp.asarray(RNG.standard_normal((4, 9))), "v": jnp.asarray(RNG.standard_normal(9))}

    def f(p):
        return (jnp.sin if has_forward_mode else sine)(SAMPLES @ p["W"]) @ p["v"]

    parts = jax.jacrev(f)(at)
    explicit, J = np.hstack([parts["W"].reshape(24, -1), parts["v"]]), mg.jacobian(f, at)
    assert_is(J, explicit, 1e-4)
    plane = mg.max_margin(J, LABELS, rtol=1e-3)
    assert plane.margin == pytest.approx(-value_of(explicit * (2 * LABELS - 1)[:, None]), rel=2e-3)
    assert J.unflatten(plane.w)["W"].shape == (4, 9)


def test_jax_refuses_a_function_that_changes(jax):
    with pytest.raises(ValueError, match="changes between calls"):
        mg.jacobian(lambda x: x * RNG.random(3), jax.numpy.ones(3))


@pytest.mark.parametrize("dtype", ["float32", "float16", "bfloat16", "float8_e4m3fn", "int8"])
@pytest.mark.parametrize("form", ["BCOO", "BCSR"])
@pytest.mark.parametrize("layout", [{}, {"nse": 400}, {"n_dense": 0, "index_dtype": "int16"}])
def test_jax_sparse_matrices_of_every_kind(jax, dtype, form, layout):
    from jax.experimental import sparse

    dense = jax.numpy.asarray(10 * A * (abs(A) > 0.05), dtype)
    matrix = getattr(sparse, form).fromdense(dense, **layout)
    np.testing.assert_array_equal(mg.as_oracle(matrix).matmat(np.eye(12)), np.asarray(dense, float))


@pytest.mark.parametrize("dtype", ["bfloat16", "float16"])
@pytest.mark.parametrize("block", [1, 4])
def test_sixteen_bits_inside_a_jax_function(jax, dtype, block):
    jnp, rng = jax.numpy, np.random.default_rng(block)
    inputs = jnp.asarray(SAMPLES + 2 * (2 * LABELS - 1)[:, None])
    at = [jnp.asarray(rng.standard_normal(shape) / 3) for shape in ((4, 9), 9)]

    def f(p, dtype=dtype):
        hidden = jnp.tanh(inputs.astype(dtype) @ p[0].astype(dtype))
        return (hidden @ p[1].astype(dtype)).astype("float32")

    J = mg.jacobian(f, at, block=block)
    exact = np.hstack([part.reshape(24, -1) for part in jax.jacrev(f)(at, "float32")])
    assert mg.jacobian(lambda p: f(p, "float32") + 1e-4 * f(p), at).noise == "auto"
    result = mg.max_margin(J, LABELS, rtol=0.3).result
    assert (J.noise, result.status) == ("auto", "solved")
    assert result.lower <= value_of(exact * (2 * LABELS - 1)[:, None]) <= result.upper


def test_jax_refuses_by_name_what_it_cannot_differentiate(jax):
    def with_backward(backward):
        f = jax.custom_vjp(lambda x: x)
        f.defvjp(lambda x: (x, None), lambda _, g: (backward(g),))
        return f

    def on_host(g):
        shape = jax.ShapeDtypeStruct(g.shape, g.dtype)
        return jax.pure_callback(np.array, shape, g, vmap_method="sequential")

    for f, cause in (
        (with_backward(lambda g: g.clip(-1, 1)), "not linear"),
        (with_backward(jax.lax.stop_gradient), "differs from reverse mode"),
        (with_backward(on_host), "callback"),
        (lambda x: jax.lax.while_loop(lambda x: x[0] < 9, lambda x: 2 * x, x), "while_loop"),
    ):
        with pytest.raises(ValueError, match=cause):
            mg.jacobian(f, jax.numpy.ones(9))
