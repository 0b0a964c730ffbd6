"""The Store, which keeps networks in ``.gt`` files and describes them in a DuckDB catalog."""
