"""Counts and quantiles: their values, their intervals, and when to doubt them."""
