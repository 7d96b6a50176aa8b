"""A study holds many simulated trials, makes tables of them, and keeps them in a folder."""
