"""A function's Jacobian as an oracle, by forward and reverse differentiation."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..adapt import as_oracle
from ..base import flat_vector
from ..black_box import BlackBoxOracle
from ..conversion import as_numpy, is_tensor
from .linearisation import Linearisation

__all__ = ["Jacobian", "jacobian"]

_ACCELERATOR_WIDTH = 16


class Jacobian(BlackBoxOracle):
    """What `jacobian` returns: an oracle with a row for each output and a column for each input."""

    def __init__(self, linearisation: Linearisation) -> None:
        super().__init__(linearisation)
        self._linearisation = linearisation

    def unflatten(self, x: Any) -> Any:
        """A vector such as `result.x`, with the nesting, shapes, dtypes and device of `at`."""
        return self._linearisation.unflatten(flat_vector(np.asarray(as_numpy(x)), self.shape[1]))


def jacobian(f: Callable[[Any], Any], at: Any, *, block: int | None = None) -> Jacobian:
    """The Jacobian of a PyTorch or JAX function at a point, which is never formed.

    Products run on the device and in the dtype of `at`. With 16-bit floats the noise is measured,
    as by `as_oracle(..., noise="auto")`. No parameter or `.grad` is changed.

    Args:
        f: A function of `at` that returns a tensor or a nest of them. Its outputs are flattened
            into the rows. It must give the same answer each time, so turn dropout off.
        at: A tensor, or a nest of tensors in dictionaries, lists and tuples.
        block: As in `as_oracle`. The default is 1 on a processor, where a block costs as much as
            its vectors do, and 16 on any other device.
    """
    if not callable(f):
        raise TypeError(f"f must be a function of `at`, not {type(f).__name__}")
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
    oracle = as_oracle(
        Jacobian(linearisation), block=block, noise="auto" if linearisation.is_coarse else None
    )
    assert isinstance(oracle, Jacobian)
    return oracle


def _holds_tensor(at: Any) -> bool:
    from torch.utils._pytree import tree_leaves

    return any(map(is_tensor, tree_leaves(at)))
