"""Linear algebra with a kernel's matrix, exactly or through nearest neighbours, and kriging.

It may import `spatial` and what that may.
"""
