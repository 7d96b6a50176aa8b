"""These modules simulate one trial: its patients, its course, and the record that is kept."""
