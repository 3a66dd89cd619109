"""The engine for any game in which one player's cost is round, on either side."""

from .engine import RoundPlayer

__all__ = ["RoundPlayer"]
