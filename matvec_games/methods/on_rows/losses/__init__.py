"""Losses of the samples under a ridge penalty, as in a soft margin."""

from .stored import least_losses

__all__ = ["least_losses"]
