"""What every host puts round a node, still without I/O: test flows, commands and time-keeping."""
