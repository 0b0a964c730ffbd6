"""The figures and claims of Frahm and Shepelyansky, arXiv:1807.05204, from our own runs."""
