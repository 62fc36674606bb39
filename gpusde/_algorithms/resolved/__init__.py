"""Measurements that resolve the spectrum by row, by vector or by operator. See docs/resolved-methods.md."""
