"""The plots that `sildor_geo.plot` makes public.

They may import the labelled layer and the core, but not the readers or the command line.
"""
