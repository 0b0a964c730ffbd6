"""Translates a captured function into one that Numba compiles: as written, or by tracing it."""
