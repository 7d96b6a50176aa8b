"""Random numbers, vectors, tail probabilities and passes over arrays. It knows no model."""
