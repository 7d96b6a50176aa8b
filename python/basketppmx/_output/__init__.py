"""These modules put results out as text, HTML, JSON or CSV, and write files atomically."""
