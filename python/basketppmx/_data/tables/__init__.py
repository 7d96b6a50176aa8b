"""A `Table`, and the values in its cells. It knows no file format and no trial."""
