"""Synthetic data for trying the package without a download. May import `_core` alone."""
