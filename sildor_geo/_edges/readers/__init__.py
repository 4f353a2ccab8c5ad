"""Read agency downloads and anyone's tables into one long form.

A file passes through `sheets`, `stations` and one of `formats`. Readers may import the labelled
layer, but not the plots or the command line.
"""

from .formats.aqs import read_aqs
from .formats.castnet import read_castnet
from .formats.ghcn.daily import read_ghcn
from .formats.table.reader import read_table

__all__ = ["read_aqs", "read_castnet", "read_ghcn", "read_table"]
