"""The maps and flows that come with ulamgraph, one in each file."""
