"""Many simulated trials: their tables, their calibration and their folder."""
