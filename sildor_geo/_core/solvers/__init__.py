"""Linear algebra with a covariance matrix, exactly or through nearest neighbours, and kriging.

`approaches.py` is the way in: it makes every choice that differs between the two.
It may import `spatial` and what that may.
"""
