"""The cat map's own estimators: the exact matrix, and its implicit walk."""
