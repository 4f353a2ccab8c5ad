"""What the times of the measurements tell: completing short records, and the luck of the years.

It may import `spatial` and what that may.
"""
