"""Reads users' measurements, from files or arrays, as a stream of batches."""
