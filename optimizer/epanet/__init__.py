"""Runs a model: set-points and demands in; levels, power and pressures out. It knows nothing of the search."""
