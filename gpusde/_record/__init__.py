"""What a run leaves on the host, which is the only input to a reconstruction."""
