"""Read agency downloads and anyone's tables into one long form."""

from .aqs import read_aqs
from .castnet import read_castnet
from .ghcn import read_ghcn
from .table import read_table

__all__ = ["read_aqs", "read_castnet", "read_ghcn", "read_table"]
