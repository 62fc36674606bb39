"""Pictures, drawn from arrays and labels. Matplotlib loads on first use."""
