"""The mathematics of Chebyshev series on the host. Nothing here knows of a matrix."""
