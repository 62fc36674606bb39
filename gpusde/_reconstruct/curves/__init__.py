"""The density as a curve: at the run's own resolution, or under a Gaussian."""
