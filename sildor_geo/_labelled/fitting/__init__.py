"""From quantile functions to a fit: check, encode, sample and label.

It may import `inputs` and what that may.
"""
