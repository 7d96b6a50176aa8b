"""A partition in memory: its clusters, their outcome, and the blocks that they are cut into."""
