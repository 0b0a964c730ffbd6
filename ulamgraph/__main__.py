"""``python -m ulamgraph``."""

from ulamgraph.cli.main import main

main()
