"""What it takes to turn a PyTorch model, a loss and some data into one function of the parameters."""
