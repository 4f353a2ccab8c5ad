"""The one way in for measurements: tables and arrays, in memory or on dask.

A *source* is read in *pieces*, as its partitions or chunks come. `Measurements` then decides what
concerns the whole network, and hands on *blocks*: the whole records of some stations.

It may import `frames`, `tables`, `units`, `datasets` and `fields`, and what `inputs` may.
"""
