"""From measurements and fields to quantile functions with covariates.

It may import `axes`, the top of `_labelled`, and the core.
"""
