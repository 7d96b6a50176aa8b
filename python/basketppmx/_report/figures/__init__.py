"""Describe each figure of an analysis or of a study as a `Chart`."""
