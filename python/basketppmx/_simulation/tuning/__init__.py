"""Tuning a design by simulation: its size, and its constants."""
