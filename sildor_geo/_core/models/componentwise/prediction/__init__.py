"""Prediction from the componentwise model: draw by draw, or from the posterior's moments.

It may import the model's layout, scales and imputation, and the core outside `models`.
"""
