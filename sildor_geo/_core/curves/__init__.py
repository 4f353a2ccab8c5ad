"""Quantile curves and whole distributions: from measurements, from draws, and from moments.

It may import all of the core but `answers` and `models`.
"""
