"""Provide random numbers, vectors, tail probabilities and passes over arrays, for any model."""
