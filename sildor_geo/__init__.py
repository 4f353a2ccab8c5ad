"""Whole distributions, with uncertainty, for every place and month."""
