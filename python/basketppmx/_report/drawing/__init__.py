"""A chart is described as data, and then drawn as SVG or on matplotlib's axes."""
