"""The engine for any game in which one player's cost is isotropic, on either side."""

from .engine import IsotropicPlayer

__all__ = ["IsotropicPlayer"]
