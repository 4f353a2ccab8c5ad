"""When the measurements were made: what a Dataset keeps of that, and referring it to fixed years.

It may import the rest of `inputs` but `quantiles` and `table_quantiles`.
"""
