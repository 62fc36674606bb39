"""What is computed, written once for all backends, and with no word of where or how it runs."""
