"""Allocation in a live trial, and its log."""
