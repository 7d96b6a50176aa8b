"""The effects of an exposure, which are estimated beside the clusters."""
