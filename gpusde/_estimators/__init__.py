"""From a source to its moments: the recurrences, the bounds, and the loop that drives them."""
