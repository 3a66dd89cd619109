"""A function's Jacobian as an oracle, by forward and reverse differentiation."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._types import Array, Vector
from ..._validation import require_integer
from ..adapt import as_oracle
from ..base import flat_vector
from ..black_box import BlackBoxOracle
from ..conversion import as_numpy, is_tensor
from ..protocol import OracleError
from ..traits import Noise
from .linearisation import FLOAT32_EPS, Linearisation, Product
from .trial import choose_push, describe, finite_answers

__all__ = ["Jacobian", "jacobian"]

_ACCELERATOR_WIDTH = 16
_STALE = "If the model or its inputs have changed since J was built, build J again"


class _Products:
    """The operator behind a `Jacobian`. Its errors speak of f, which is all that the user wrote."""

    def __init__(self, linearisation: Linearisation, push: Product) -> None:
        self.shape, self._push, self._pull = linearisation.shape, push, linearisation.pull
        self._widest = np.dtype(np.float32 if linearisation.eps >= FLOAT32_EPS else np.float64)

    def _times(self, product: Product, columns: Array) -> Array:
        try:
            answers = finite_answers(product, columns.reshape(len(columns), -1).T).T
        except Exception as error:
            raise OracleError(f"differentiating f failed: {describe(error)}. {_STALE}") from error
        # The dtype tells how a product was rounded, and one float32 tensor settles that.
        return answers.astype(min(answers.dtype, self._widest), copy=False)

    def matvec(self, x: Vector) -> Array:
        return self._times(self._push, x)

    def rmatvec(self, y: Vector) -> Array:
        return self._times(self._pull, y)

    matmat, rmatmat = matvec, rmatvec


class Jacobian(BlackBoxOracle):
    """What `jacobian` returns: an oracle with a row for each output and a column for each input."""

    adjoint_advice = (
        f"The forward and reverse derivatives of f disagree. {_STALE}. Otherwise look in f for a "
        "custom derivative or a gradient hook that is not linear"
    )

    def __init__(self, linearisation: Linearisation, push: Product) -> None:
        super().__init__(_Products(linearisation, push))
        self._linearisation = linearisation

    def unflatten(self, x: Any) -> Any:
        """A vector such as `result.x`, with the nesting, shapes, dtypes and device of `at`."""
        return self._linearisation.unflatten(flat_vector(np.asarray(as_numpy(x)), self.shape[1]))


def jacobian(f: Callable[[Any], Any], at: Any, *, block: int | None = None) -> Jacobian:
    """The Jacobian of a PyTorch or JAX function at a point, which is never formed.

    J is the derivative that reverse mode gives, so it respects `no_grad` and `stop_gradient`.
    Products run on the device and in the dtype of `at`. With 16-bit floats, also inside f, the
    noise is measured, as by `as_oracle(..., noise="auto")`. No parameter, buffer or `.grad` is
    changed. If you change the model's tensors or its inputs in place, build J again.

    J @ x comes from reversing twice, which holds the backward pass's graph too, or from forward
    mode. About twelve products, which no solve counts, find the one that is reverse mode's
    transpose. Attention runs unfused, and compiled code eagerly. A TorchScript or custom function
    must clone any tensor that was made under `inference_mode`.

    Args:
        f: A function of `at` that returns a tensor or a nest of them. Its outputs are flattened
            into the rows. It must give the same answer each time, so turn dropout off.
        at: A tensor, or a nest of tensors in dictionaries, lists and tuples.
        block: As in `as_oracle`. The default is 1 on a processor, where a block costs as much as
            its vectors do, and 16 on any other device.

    Raises:
        ValueError: f changes between calls (call `model.eval()`), or its derivative is not finite.
            Or it has no reverse mode (use `use_reentrant=False`, or JAX's `scan`), or its backward
            pass is not linear (remove the hook). Or an operation has neither forward mode nor a
            second derivative, as `EmbeddingBag`, `cdist`, `ctc_loss` and `once_differentiable`
            functions may not: use plain operations, add a `jvp`, or keep its inputs out of `at`.
    """
    if not callable(f):
        raise TypeError(f"f must be a function of `at`, not {type(f).__name__}")
    require_integer("block", block, 1)
    linearisation: Linearisation
    if "torch" in sys.modules and _holds_tensor(at):
        from .in_torch import TorchLinearisation

        linearisation = TorchLinearisation(f, at)
    elif "jax" in sys.modules:
        from .in_jax import JaxLinearisation

        linearisation = JaxLinearisation(f, at)
    else:
        raise TypeError(
            "`at` must be a PyTorch tensor or a JAX array, or a nest of them, "
            "such as dict(model.named_parameters())"
        )
    block = block if block is not None or linearisation.is_on_processor else _ACCELERATOR_WIDTH
    push, is_noisy = choose_push(linearisation)
    noise: Noise | None = "auto" if is_noisy else None
    oracle = as_oracle(Jacobian(linearisation, push), block=block, noise=noise)
    assert isinstance(oracle, Jacobian)
    return oracle


def _holds_tensor(at: Any) -> bool:
    from torch.utils._pytree import tree_leaves

    return any(map(is_tensor, tree_leaves(at)))
