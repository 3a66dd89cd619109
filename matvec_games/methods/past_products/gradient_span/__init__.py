"""A loss on a costly operator, and a penalty with cheap operators of its own."""

from .method import gradient_span

__all__ = ["gradient_span"]
