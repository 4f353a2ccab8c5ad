"""The companions that need no sampler.

It may import the rest of `fitting` but `sampling` and `diagnostics`.
"""
