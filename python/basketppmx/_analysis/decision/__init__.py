"""Decide who benefits and who gets the therapy next, from draws and sizes, never a cluster."""
