"""From moments to a distribution on [-1, 1], and how far that can be from the truth."""
