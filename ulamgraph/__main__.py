"""Runs the command line as ``python -m ulamgraph``."""

from ulamgraph.cli.main import main

main()
