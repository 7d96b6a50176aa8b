"""From a file or a DataFrame to a `Table`, and from its cells to values. It knows no trial."""
