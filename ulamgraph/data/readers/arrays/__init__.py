"""Readers of arrays: NumPy's in files or in memory, pandas' frames and xarray's objects."""
