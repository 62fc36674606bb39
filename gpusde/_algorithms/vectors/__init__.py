"""Work whose results are vectors: series applied to them, time evolution, and eigenpairs."""
