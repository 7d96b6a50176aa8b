"""Markov chains: where they start, what a sweep does, and running them."""
