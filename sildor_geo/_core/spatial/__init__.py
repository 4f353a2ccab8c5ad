"""Distances, kernels, their solver and kriging, as separate parts.

It may import `arrays` and `compute`.
"""
