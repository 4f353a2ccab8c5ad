"""Distances, correlations and kriging.

It may import `arrays` and `compute`.
"""
