"""Filters, resampling and beat detection, on numpy arrays."""
