"""Engines share out the trials of a study among processes, jobs and clusters."""
