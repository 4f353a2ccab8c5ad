"""What the measurements of a cell are summarised by: its quantiles, and its shares at the bounds.

It may import `distribution` and what that may.
"""
