"""From a table of patients to a checked `Trial`."""
