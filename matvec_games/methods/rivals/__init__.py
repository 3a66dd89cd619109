"""The methods that the paper compares itself with, and the usual ones for zero-sum games."""
