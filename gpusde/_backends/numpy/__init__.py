"""The reference backend: every kernel in a few lines of NumPy."""
