"""Whole distributions, with uncertainty, for every place and month from station measurements.

Importing the package registers the ``.sildor`` accessor on Dataset, DataArray and DataTree.
Everything else loads on first use, so that the import adds little to xarray's own.
"""

import lazy_loader as _lazy

from ._edges import accessors as _accessors  # noqa: F401
from ._version import __version__ as __version__

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
