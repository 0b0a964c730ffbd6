"""Named SQL queries. ``ulamgraph query NAME`` runs one."""
