"""A trial's data: the numerical types that a model takes, and how they are read from a table."""
