"""Finding the extreme eigenpairs, so that the probes can run on the rest of the spectrum."""
