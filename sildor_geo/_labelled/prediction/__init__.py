"""From a fit to curves at points, on grids and over regions.

It may import `fitting` and what that may.
"""
