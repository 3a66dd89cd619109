from .method import LowRankProx

__all__ = ["LowRankProx"]
