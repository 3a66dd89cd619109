"""How the package sees a matrix: the protocol, adapters, metering and checks."""

from .adapt import as_oracle
from .check import check_oracle
from .export import to_pylops, to_scipy
from .meter import MeteredOracle
from .protocol import (
    BlockProducts,
    ColumnAccess,
    DeclaredCost,
    KnownRowNorm,
    MatvecOracle,
    OracleError,
    RowAccess,
)
from .traits import Traits

__all__ = [
    "BlockProducts",
    "ColumnAccess",
    "DeclaredCost",
    "KnownRowNorm",
    "MatvecOracle",
    "MeteredOracle",
    "OracleError",
    "RowAccess",
    "Traits",
    "as_oracle",
    "check_oracle",
    "to_pylops",
    "to_scipy",
]
