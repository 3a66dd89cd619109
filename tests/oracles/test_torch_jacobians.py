"""Real networks in PyTorch, against Jacobians built row by row with backward passes."""

import copy
from contextlib import nullcontext

import numpy as np
import pytest

import matvec_games as mg
from tests.oracles.differentiation import assert_is, by_rows, linearised
from tests.referee import value_of

torch = pytest.importorskip("torch")
nn, F = torch.nn, torch.nn.functional
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit")

LABELS = np.arange(8) % 2
SIGNS = 2.0 * LABELS[:, None] - 1
MODES = [nullcontext, torch.no_grad, torch.inference_mode]


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def samples():
    return torch.randn(8, 4) + 2 * torch.tensor(SIGNS).float()


def tokens():
    return torch.cat([torch.arange(1, 9)[:, None], torch.randint(3, (8, 2))], 1)


def sequences():
    return torch.randn(8, 3, 4)


class Through(nn.Module):
    """A layer, called in some way."""

    def __init__(self, layer, call):
        super().__init__()
        self.layer, self.call = layer, call

    def forward(self, x):
        return self.call(self.layer, x)


def under(mode, layer):
    return Through(layer, lambda layer, x: mode()(layer)(x))


def headed(width, *layers):
    return nn.Sequential(*layers, nn.Flatten(), nn.Linear(width, 6), nn.Tanh(), nn.Linear(6, 1))


def dense(*middle):
    return headed(6, nn.Linear(4, 6), *middle, nn.Tanh())


def attention():
    return nn.TransformerEncoderLayer(4, 2, 8, batch_first=True).eval()


def checkpointed(layer, reentrant=False):
    from torch.utils.checkpoint import checkpoint

    return Through(layer, lambda layer, x: checkpoint(layer, x, use_reentrant=reentrant))


def gate(x):
    return torch.tanh(x) * torch.sigmoid(x) + x


NETWORKS = {
    "padding": (lambda: headed(12, nn.Embedding(9, 4, padding_idx=0)), tokens),
    "sparse": (lambda: headed(12, nn.Embedding(9, 4, sparse=True)), tokens),
    "sparse padding": (lambda: headed(12, nn.Embedding(9, 4, 0, sparse=True)), tokens),
    "no_grad": (lambda: headed(6, under(torch.no_grad, nn.Linear(4, 6))), samples),
    "frozen attention": (lambda: headed(12, under(torch.no_grad, attention())), sequences),
    "frozen bag": (lambda: headed(4, under(torch.no_grad, nn.EmbeddingBag(9, 4))), tokens),
    "script": (lambda: dense(Through(None, lambda _, x: torch.jit.script(gate)(x))), samples),
    "script module": (lambda: headed(6, torch.jit.script(nn.Linear(4, 6))), samples),
    "trace": (lambda: dense(torch.jit.trace(nn.Linear(6, 6), torch.ones(8, 6))), samples),
    "attention": (lambda: headed(12, attention()), sequences),
    "checkpoint": (lambda: headed(12, nn.Linear(4, 4), checkpointed(attention())), sequences),
    "lstm": (lambda: headed(12, Through(nn.LSTM(4, 4), lambda m, x: m(x)[0])), sequences),
    "convolution": (lambda: headed(4, nn.Conv1d(3, 4, 2), nn.MaxPool1d(2), nn.ReLU()), sequences),
    "norms": (lambda: dense(nn.BatchNorm1d(6), nn.LayerNorm(6), nn.GroupNorm(2, 6)), samples),
    "hardsigmoid": (lambda: dense(nn.Hardsigmoid()), samples),
}


def assert_solves(J, explicit, rtol=1e-3):
    result, value = mg.max_margin(J, LABELS, rtol=rtol).result, value_of(SIGNS * explicit)
    assert result.status == "solved"
    assert result.lower - 1e-6 <= value <= result.upper + 1e-6  # the reference is in float32


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", NETWORKS)
def test_networks_solve_in_any_mode(name, mode):
    f, at = linearised(torch, *(make() for make in NETWORKS[name]))
    explicit, outside = by_rows(torch, f, at), mg.jacobian(f, at)
    with mode():
        inside = mg.jacobian(f, at)
        assert_is(outside, explicit, 1e-4)
        assert_solves(inside, explicit)
    assert_is(inside, explicit, 1e-4)
    assert not inside.noise


@pytest.mark.parametrize("name", ["padding", "attention", "norms", "lstm", "script module"])
def test_a_model_and_inputs_made_under_inference_mode(name):
    def build():
        torch.manual_seed(1)
        return linearised(torch, *(make() for make in NETWORKS[name]))

    with torch.inference_mode():
        J = mg.jacobian(*build())
    assert_is(J, by_rows(torch, *build()), 1e-4)


def test_features_from_inference_mode_may_be_changed_in_place():
    inputs = samples()

    def f(p):
        features = torch.inference_mode()(torch.tanh)(inputs)
        features.mul_(2)
        return features @ p

    assert_is(mg.jacobian(f, torch.ones(4)), 2 * inputs.tanh().numpy(), 1e-5)


def test_a_compiled_model():
    f, at = linearised(torch, dense(), samples())
    assert_is(mg.jacobian(torch.compile(f, backend="aot_eager"), at), by_rows(torch, f, at), 1e-4)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("where", ["inside", "around"])
@pytest.mark.parametrize("seed", range(3))
def test_autocast_sets_its_own_noise(dtype, where, seed):
    torch.manual_seed(seed)
    f, at = linearised(torch, dense(), samples())
    autocast = torch.autocast("cpu", dtype)
    with autocast if where == "around" else nullcontext():
        J = mg.jacobian(lambda p: (autocast(f) if where == "inside" else f)(p).float(), at)
    assert J.noise == "auto"
    assert_solves(J, by_rows(torch, f, at), rtol=0.5)


def test_a_faint_branch_in_sixteen_bits_is_found():
    M = samples()
    J = mg.jacobian(lambda p: M @ p + 1e-4 * (M.bfloat16() @ p.bfloat16()), torch.ones(4))
    assert J.noise == "auto"
    assert_solves(J, 1.0001 * M.double().numpy())


def test_autocast_around_a_solve_changes_nothing():
    f, at = linearised(torch, dense(), samples())
    J, explicit = mg.jacobian(f, at), by_rows(torch, f, at)
    with torch.autocast("cpu"):
        assert_is(J, explicit, 1e-4)


def test_float32_is_not_taken_for_float64():
    M = samples()
    assert mg.jacobian(lambda p: (M @ p.float()).double(), torch.ones(4).double()).noise == "auto"
    J = mg.jacobian(lambda p: M.double() @ p.double(), torch.ones(4))
    assert J._operator.matvec(np.ones(4)).dtype == np.float32


class Sine(torch.autograd.Function):
    @staticmethod
    def forward(ctx, x):
        ctx.save_for_backward(x)
        ctx.save_for_forward(x)
        return x.sin()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx, g):
        return g * ctx.saved_tensors[0].cos()


class SineWithTangent(Sine):
    @staticmethod
    def jvp(ctx, t):
        return t * ctx.saved_tensors[0].cos()


class NumpySine(Sine):
    @staticmethod
    def backward(ctx, g):
        return torch.tensor(g.numpy(force=True) * np.cos(ctx.saved_tensors[0].numpy(force=True)))


def clipped(p):
    q = 1 * p
    q.register_hook(lambda g: g.clamp(-1, 1))
    return q


def test_forward_mode_serves_where_reversing_twice_fails():
    J = mg.jacobian(lambda p: SineWithTangent.apply(p) + 2 * p, torch.tensor([0.0, 1.0]))
    with torch.inference_mode():
        assert_is(J, np.diag(np.cos([0, 1]) + 2), 1e-5)


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda p: Sine.apply(p) + 2 * p, "once_differentiable.*Sine"),
        (lambda p: 1e-9 * Sine.apply(p) + 2 * p, "once_differentiable"),
        (Sine.apply, "once_differentiable"),
        (lambda p: 1e-3 * NumpySine.apply(p) + 2 * p, "differs.*NumpySine"),
        (NumpySine.apply, "differs.*NumpySine"),
        (lambda p: F.embedding_bag(torch.tensor([[0, 1], [2, 2]]), p), "embedding_bag"),
        (lambda p: torch.cdist(p, torch.ones(2, 4)), "cdist"),
        (clipped, "not linear"),
        (lambda p: (0 * p).sqrt(), "NaN or infinity"),
        (checkpointed(nn.Tanh(), reentrant=True), "use_reentrant"),
    ],
)
def test_what_has_no_forward_product_is_refused_by_name(f, cause):
    with pytest.raises(ValueError, match=cause) as refusal:
        mg.jacobian(f, torch.randn(3, 4))
    assert "matvec" not in str(refusal.value)


def test_later_faults_speak_of_the_model():
    J = mg.jacobian(*linearised(torch, dense(), inputs := samples()))
    inputs += 1
    with pytest.raises(mg.OracleError, match="build J again") as fault:
        mg.solve(J)
    assert "matvec" not in str(fault.value) + J.adjoint_advice


class OwnNorm(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(6))
        self.register_buffer("calls", torch.zeros(()))

    def forward(self, x):
        self.mean = 0.9 * self.mean + 0.1 * x.mean(0).detach()
        self.calls += 1
        return x - x.mean(0)


def unregistered_norm():
    norm = nn.BatchNorm1d(6)
    return Through(norm, lambda m, x: F.batch_norm(x, m.running_mean, m.running_var, training=True))


def assert_same_state(model, before):
    torch.testing.assert_close(model.state_dict(), before, rtol=0, atol=0)
    assert all(p.grad is None for p in model.parameters())


@pytest.mark.parametrize("passes_buffers", [False, True])
@pytest.mark.parametrize(
    "norm",
    [
        lambda: nn.BatchNorm1d(6),
        lambda: nn.BatchNorm1d(6, momentum=None),
        lambda: torch.jit.script(nn.Sequential(nn.BatchNorm1d(6))),
        lambda: checkpointed(nn.BatchNorm1d(6)),
        lambda: nn.InstanceNorm1d(8, track_running_stats=True),
        lambda: nn.Sequential(
            nn.BatchNorm1d(6), Through(None, lambda _, x: SineWithTangent.apply(x))
        ),
        unregistered_norm,
        OwnNorm,
    ],
)
def test_a_model_in_training_is_left_as_it_was(norm, passes_buffers):
    model, inputs = dense(norm()), samples()
    before, buffers = copy.deepcopy(model.state_dict()), dict(model.named_buffers())

    def f(p):
        return torch.func.functional_call(model, (p, buffers) if passes_buffers else p, inputs)

    J = mg.jacobian(f, at := dict(model.named_parameters()))
    mg.solve(J, max_matvecs=10)
    J.matmat(np.ones((J.shape[1], 2)))
    assert_same_state(model, before)
    assert_is(J, by_rows(torch, f, at), 1e-4)


def test_a_refused_model_is_left_as_it_was():
    model = dense(nn.BatchNorm1d(6), nn.utils.spectral_norm(nn.Linear(6, 6)))
    before = copy.deepcopy(model.state_dict())
    with pytest.raises(ValueError, match="changes between calls"):
        mg.jacobian(*linearised(torch, model, samples()))
    assert_same_state(model, before)


def test_tensors_outside_a_model_are_left_as_they_were():
    mean, variance, table = torch.zeros(4), torch.ones(4), torch.full((9, 4), 3.0)
    words = torch.arange(8)

    def f(p):
        return F.batch_norm(
            p + F.embedding(words, table, max_norm=1), mean, variance, training=True
        )

    mg.jacobian(f, samples())
    assert (mean == 0).all() and (variance == 1).all() and (table == 3).all()
