"""Charts as data, and the two ways to draw one: as SVG, and on matplotlib's axes."""
