"""From a file or a DataFrame to a `Table`. It knows no trial."""
