"""The DuckDB catalog: its connections, schema and transactions, and users' read-only SQL."""
