""".gt files, the catalog, and the Store that keeps the two in step."""
