from .method import Subspace

__all__ = ["Subspace"]
