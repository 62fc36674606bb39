"""The error budget that every quantity fills in, and the one place that turns it into a warning."""
