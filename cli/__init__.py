"""The command line. It parses options, calls the library and prints the results.

Slow imports, such as NumPy's, happen inside the commands, so that ``--help`` is quick.
"""
