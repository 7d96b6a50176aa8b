"""The moves on a partition, compiled once for each instruction set."""
