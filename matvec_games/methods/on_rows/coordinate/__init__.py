from .method import Coordinate, active_set

__all__ = ["Coordinate", "active_set"]
