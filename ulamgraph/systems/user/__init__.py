"""A user's own function: loading it, copying it, and computing the hash that identifies it."""
