"""Measurements that resolve the spectrum by row, by vector or by operator. docs/physics.md has the formulas."""
