"""Quantile curves: from measurements, and summarised from draws.

It may import all of the core but `models`.
"""
