"""The labelled layer: xarray, dask, geometry and storage.

Its subpackages follow the data: `axes`, `inputs`, `fitting`, `prediction`, then `assessment`
and `storage`. Each may import those before it, the modules at this level and the core.
"""
