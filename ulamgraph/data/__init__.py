"""Users' files and arrays, as ordered streams of points."""
