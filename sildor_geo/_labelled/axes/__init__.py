"""What the axes of the data mean: names, periods, positions and grids.

It may import the top of `_labelled`, and the core.
"""
