"""Reads the user's files: the site file, the model, time series, pipe prices and trigger levels."""
