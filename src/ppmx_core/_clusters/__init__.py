"""Hold a partition: its clusters, their outcome, and the blocks that they are cut into."""
