"""Readers of workbooks and MATLAB files, which a child process first unpacks."""
