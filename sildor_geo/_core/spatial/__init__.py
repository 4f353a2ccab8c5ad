"""Distances, kernels and noise, as separate parts.

It may import `arrays` and `compute`.
"""
