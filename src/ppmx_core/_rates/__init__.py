"""Draw rates of success against a known baseline, by summing their posterior with no chain."""
