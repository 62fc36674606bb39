"""The public functions, each of which checks its arguments, starts a run and wraps its result."""
