"""NOAA's GHCN-Daily, in its fixed-width and CSV forms.

It may import what `formats` may.
"""
