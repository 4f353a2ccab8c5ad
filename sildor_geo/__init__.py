"""Whole distributions, with uncertainty, for every place and month from station measurements.

Importing the package registers the ``.sildor`` accessor on Dataset and DataTree. Everything
else loads on first use, so that the import adds little to xarray's own.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ._edges import accessors as _accessors  # noqa: F401
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import plot
    from ._core.models import DOR, Componentwise, Separable
    from ._edges.examples import example_data
    from ._edges.readers import read_aqs, read_castnet, read_ghcn, read_table
    from ._labelled.assessment.diagnostics import check, structure, summary
    from ._labelled.assessment.effects import effects
    from ._labelled.assessment.folds import spatial_blocks
    from ._labelled.assessment.selection import dic, select_basis
    from ._labelled.assessment.validation import compare, cross_validate
    from ._labelled.axes.grids import make_grid
    from ._labelled.fitting.sampling import fit
    from ._labelled.inputs.covariates import add_covariates
    from ._labelled.inputs.pooling import pool_covariates
    from ._labelled.inputs.quantiles import to_quantiles
    from ._labelled.inputs.simulation import simulate
    from ._labelled.messages import SildorWarning
    from ._labelled.prediction.joint import sample
    from ._labelled.prediction.pointwise import exceedance, predict
    from ._labelled.prediction.regions import regional_mean
    from ._labelled.storage.exports import to_geodataframe, to_geotiff, to_netcdf, to_table
    from ._labelled.storage.opening import open_cube, open_fit
    from ._labelled.storage.writing import to_zarr

__all__ = [
    "DOR",
    "Componentwise",
    "Separable",
    "SildorWarning",
    "add_covariates",
    "check",
    "compare",
    "cross_validate",
    "dic",
    "effects",
    "example_data",
    "exceedance",
    "fit",
    "make_grid",
    "open_cube",
    "open_fit",
    "plot",
    "pool_covariates",
    "predict",
    "read_aqs",
    "read_castnet",
    "read_ghcn",
    "read_table",
    "regional_mean",
    "sample",
    "select_basis",
    "simulate",
    "spatial_blocks",
    "structure",
    "summary",
    "to_geodataframe",
    "to_geotiff",
    "to_netcdf",
    "to_quantiles",
    "to_table",
    "to_zarr",
]

_HOMES = {
    "_core.models": "Componentwise Separable DOR",
    "_labelled.messages": "SildorWarning",
    "_labelled.inputs.quantiles": "to_quantiles",
    "_labelled.inputs.pooling": "pool_covariates",
    "_labelled.inputs.covariates": "add_covariates",
    "_labelled.axes.grids": "make_grid",
    "_labelled.inputs.simulation": "simulate",
    "_labelled.fitting.sampling": "fit",
    "_labelled.assessment.effects": "effects",
    "_labelled.prediction.pointwise": "predict exceedance",
    "_labelled.prediction.joint": "sample",
    "_labelled.prediction.regions": "regional_mean",
    "_labelled.assessment.diagnostics": "summary structure check",
    "_labelled.assessment.validation": "cross_validate compare",
    "_labelled.assessment.folds": "spatial_blocks",
    "_labelled.assessment.selection": "dic select_basis",
    "_labelled.storage.writing": "to_zarr",
    "_labelled.storage.opening": "open_fit open_cube",
    "_labelled.storage.exports": "to_netcdf to_geotiff to_geodataframe to_table",
    "_edges.readers": "read_castnet read_aqs read_ghcn read_table",
    "_edges.examples": "example_data",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "plot":
            return import_module(".plot", __name__)
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f".{module}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
