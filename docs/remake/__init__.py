"""What makes the manual's pictures and printed results."""
