"""The data method, which counts the transitions in a user's records."""
