"""Rates of success against a known baseline, whose posterior can be summed with no chain."""
