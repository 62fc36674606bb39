"""Matrix, graph and result files."""
