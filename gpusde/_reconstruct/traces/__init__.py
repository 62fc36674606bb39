"""Traces of functions, and their errors."""
