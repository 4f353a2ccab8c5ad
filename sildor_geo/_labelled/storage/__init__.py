"""Writing and opening Zarr stores, and exports to other formats.

It may import `prediction` and what that may, but not `assessment`.
"""
