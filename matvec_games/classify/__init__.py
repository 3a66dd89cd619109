"""Labelled data to planes. The estimators are imported on demand, since scikit-learn is slow."""

from .hyperplane import Hyperplane, max_margin
from .soft_margin import SoftMargin, soft_margin

__all__ = ["Hyperplane", "SoftMargin", "max_margin", "soft_margin"]
