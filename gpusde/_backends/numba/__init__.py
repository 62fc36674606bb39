"""The CPU backend: explicit vectors and threads, through Numba."""
