"""Lattices and spin models, which are known by their terms and never stored."""
