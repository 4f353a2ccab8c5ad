"""Anyone's table of station measurements, long or wide.

It may import what `formats` may.
"""
