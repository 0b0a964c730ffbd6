"""Questions that span several runs of a store."""
