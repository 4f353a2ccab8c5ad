"""The labelled layer: xarray, dask, geometry and storage."""
