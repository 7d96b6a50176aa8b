"""Fit a `Trial`, and hold, check and store its `Posterior`."""
