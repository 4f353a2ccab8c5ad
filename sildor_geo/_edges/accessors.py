"""The ``.sildor`` accessors. Each method is a public function with its first argument filled."""

from importlib import import_module
from types import MethodType
from typing import Any

import xarray as xr


class _Delegate:
    """Binds the function of the same name, so its signature and docstring show as they are."""

    def __init__(self, module: str = "sildor_geo") -> None:
        self.module = module

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, accessor: "_Accessor | None", owner: type) -> Any:
        function = getattr(import_module(self.module), self.name)
        return function if accessor is None else MethodType(function, accessor._data)


class _Accessor:
    def __init__(self, data: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._data = data


class FitPlots(_Accessor):
    """Plots of a fit."""

    effects = _Delegate("sildor_geo.plot")
    response = _Delegate("sildor_geo.plot")
    observed_predicted = _Delegate("sildor_geo.plot")
    return_level = _Delegate("sildor_geo.plot")
    screen = _Delegate("sildor_geo.plot")
    traces = _Delegate("sildor_geo.plot")
    correlation = _Delegate("sildor_geo.plot")


class DatasetPlots(_Accessor):
    """Plots of stations, cubes and cross-validation results."""

    stations = _Delegate("sildor_geo.plot")
    trend = _Delegate("sildor_geo.plot")
    trend_by_level = _Delegate("sildor_geo.plot")
    records = _Delegate("sildor_geo.plot")
    cube = _Delegate("sildor_geo.plot")
    band_width = _Delegate("sildor_geo.plot")
    exceedance = _Delegate("sildor_geo.plot")
    effect_map = _Delegate("sildor_geo.plot")
    curves = _Delegate("sildor_geo.plot")
    expectation = _Delegate("sildor_geo.plot")
    day = _Delegate("sildor_geo.plot")
    series = _Delegate("sildor_geo.plot")
    calibration = _Delegate("sildor_geo.plot")
    reliability = _Delegate("sildor_geo.plot")


@xr.register_dataset_accessor("sildor")
class DatasetAccessor(_Accessor):
    """Methods of measurements, quantile functions, grids and results."""

    to_quantiles = _Delegate()
    add_covariates = _Delegate()
    add_terrain = _Delegate()
    fit = _Delegate()
    cross_validate = _Delegate()
    compare = _Delegate()
    spatial_blocks = _Delegate()
    select_basis = _Delegate()
    to_zarr = _Delegate()
    to_netcdf = _Delegate()
    to_geotiff = _Delegate()
    to_geodataframe = _Delegate()
    to_table = _Delegate()

    @property
    def plot(self) -> DatasetPlots:
        """The functions of `sildor_geo.plot` that take a Dataset."""
        return DatasetPlots(self._data)


@xr.register_dataarray_accessor("sildor")
class DataArrayAccessor(_Accessor):
    """Methods of a series, such as `rank` and `adjust` give."""

    to_zarr = _Delegate()


@xr.register_datatree_accessor("sildor")
class FitAccessor(_Accessor):
    """Methods of a fit."""

    effects = _Delegate()
    response = _Delegate()
    effect_map = _Delegate()
    predict = _Delegate()
    exceedance = _Delegate()
    expectation = _Delegate()
    trend = _Delegate()
    return_level = _Delegate()
    rank = _Delegate()
    adjust = _Delegate()
    interpolate = _Delegate()
    sample = _Delegate()
    regional_mean = _Delegate()
    summary = _Delegate()
    structure = _Delegate()
    check = _Delegate()
    screen = _Delegate()
    dic = _Delegate()
    to_zarr = _Delegate()

    @property
    def plot(self) -> FitPlots:
        """The functions of `sildor_geo.plot` that take a fit."""
        return FitPlots(self._data)
