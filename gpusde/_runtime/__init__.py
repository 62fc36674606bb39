"""Where and how a measurement runs: ranks, devices, blocks, memory, checkpoints, signals and progress."""
