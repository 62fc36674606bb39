"""What every layer shares: types, argument checks, messages, options, and the machine's resources."""
