"""Zero-sum games whose payoffs are stored."""

from .double_oracle import on_table

__all__ = ["on_table"]
