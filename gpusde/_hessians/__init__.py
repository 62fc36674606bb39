"""Hessian-vector products by PyTorch and JAX, each of which loads on first use."""
