"""Turn a table of patients into a checked `Trial`."""
