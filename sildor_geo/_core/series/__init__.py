"""From distributions back to series of values: their ranks, and a model's series made to match.

It may import all of the core but `models`.
"""
