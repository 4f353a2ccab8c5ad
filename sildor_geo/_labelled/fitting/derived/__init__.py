"""The companions that need no sampler, and are learned once the curves have been fitted.

It may import the rest of `fitting` but `sampling` and `cautions`.
"""
