"""Readers of delimited text, and of the formats that molecular simulations build on it."""
