"""These modules hold a `Table` and read its cells. They know no file format and no trial."""
