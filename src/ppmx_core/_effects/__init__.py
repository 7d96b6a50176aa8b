"""Estimate the effects of an exposure beside the clusters."""
