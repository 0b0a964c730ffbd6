"""Points to cells and back, one kind of cell a file."""
