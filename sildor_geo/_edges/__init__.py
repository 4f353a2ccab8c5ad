"""The edges: readers, plots, accessors and the command line."""
