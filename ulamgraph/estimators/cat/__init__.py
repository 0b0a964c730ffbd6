"""The estimators that are special to the cat map: its exact matrix, stored or implicit."""
