"""Writing and opening Zarr stores, and exports to other formats."""
