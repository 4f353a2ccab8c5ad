"""Maps of single time steps, and series at places without a station.

It may import `series`, and what that may.
"""
