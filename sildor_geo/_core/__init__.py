"""The numerical core: plain arrays in, plain arrays out.

It imports nothing else of the package, and no xarray, dask or pandas. At its top lie the types
that cross into it, the checks on arguments, the bases, the model protocol and the chains.
"""
