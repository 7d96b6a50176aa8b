"""These modules read a file or a DataFrame into a `Table`. They know nothing of trials."""
