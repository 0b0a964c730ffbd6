"""Readers of tables, one format in each file. ``registry.py`` lists them."""
