"""The CUDA backend: our own kernels, through CuPy."""
