"""The edges: readers, plots, accessors and the command line.

They may import the labelled layer and the core; nothing imports them but the public names.
"""
