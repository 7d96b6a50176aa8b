"""Many simulated trials: their tables and their folder."""
