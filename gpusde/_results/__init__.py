"""The objects that users get, in the units of their matrix."""
