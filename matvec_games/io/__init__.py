"""Data files as people save them, and the models that `matvec-games fit` writes."""

from .model import Model, load_model
from .reading import read
from .request import Dataset
from .source import FileError

__all__ = ["Dataset", "FileError", "Model", "load_model", "read"]
