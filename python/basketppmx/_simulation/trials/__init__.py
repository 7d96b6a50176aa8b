"""One simulated trial: its patients, its course, and what is kept of it."""
