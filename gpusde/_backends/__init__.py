"""Kernels for CUDA, for the CPU's vector units and in plain NumPy, behind one protocol."""
